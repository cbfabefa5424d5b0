"""What users are owed for the samples that `make_0e26185.py` stored, however the filters work by now."""

import json
import tarfile

import numpy as np
import pytest

import sparsetap as st
from sparsetap_client import wire
from tests.formats import make_0e26185 as made
from tests.formats.test_869c560 import COUNTS
from tests.support.servers import Service, eventually
from tests.support.systems import ECHOES, distance

ERRORS, STREAMS = json.loads((made.FOLDER / "expected.json").read_text()).values()
with tarfile.open(made.FOLDER / "filters.tar.xz") as archive:
    FILES = {member.name[2:]: archive.extractfile(member).read() for member in archive if member.isfile()}
with np.load(made.FOLDER / "further.npz") as recorded:
    FURTHER = dict(recorded)


def rms(errors):
    return np.sqrt(np.mean(np.abs(errors) ** 2))


@pytest.mark.parametrize("name", made.FILTERS)
def test_a_checkpoint_opens_as_it_was_stored(name):
    model, stored = st.restore(FILES[f"{name}.bin"]).model(), st.Model.from_json(FILES[f"{name}.json"])
    assert model.terms == pytest.approx(stored.terms, rel=1e-9)
    assert model.errors == pytest.approx(stored.errors, rel=0.02)
    assert (model.spec, model.samples, model.health) == (stored.spec, stored.samples, stored.health)
    assert model.notices.keys() == stored.notices.keys()
    assert model.carrier_offset == pytest.approx(stored.carrier_offset)


@pytest.mark.parametrize("name", made.FILTERS)
def test_a_checkpoint_carries_on_as_well_as_the_release_did(name):
    online, (u, y) = st.restore(FILES[f"{name}.bin"]), made.split(FURTHER[made.FILTERS[name][0]])
    errors = y - online.update(u, y)
    assert rms(errors[:20]) < 1.25 * ERRORS[name]["first_errors"]
    assert rms(errors) < 1.1 * ERRORS[name]["all_errors"]
    assert online.take_changes() == []


@pytest.mark.parametrize("name", made.FILTERS | made.FITS)
def test_a_model_keeps_every_field(name):
    stored = json.loads(FILES[f"{name}.json"])
    model = st.Model.from_dict(stored)
    assert {key: json.loads(model.to_json())[key] for key in stored} == stored
    assert model.describe()


@pytest.mark.parametrize("name", made.FITS)
def test_a_fitted_model_starts_a_filter(name):
    model, (signal, spec) = st.Model.from_json(FILES[f"{name}.json"]), made.FITS[name]
    u, y = made.split(FURTHER[signal])
    errors = y - st.create(spec, warm_start=model).update(u, y)
    assert rms(errors[model.memory + 10 :]) < 1.3 * model.residual


@pytest.mark.parametrize(("kind", "rows"), [("real", made.MESSAGE.real), ("complex", made.MESSAGE)])
def test_binary_messages_keep_their_layout(kind, rows):
    samples, outputs = ((made.FOLDER / f"{name}-{kind}.bin").read_bytes() for name in ("samples", "outputs"))
    block, read = wire.decode(samples), wire.decode_outputs(outputs)
    np.testing.assert_array_equal(block.rows, rows)
    np.testing.assert_array_equal(np.c_[read.predicted, read.residual], rows)
    assert (block.seq, block.run, read.first, read.run, read.missed, read.samples) == (40, 3, 40, 3, 2, 43)
    assert (wire.encode_binary(block), wire.encode_outputs(read)) == (samples, outputs)


def killed_service(folder, **settings):
    with tarfile.open(made.FOLDER / "killed.tar.xz") as sample:
        sample.extractall(folder, filter="data")
    return Service(folder, **settings)


def test_a_killed_services_automatic_streams_come_back_and_carry_on(tmp_path):
    with killed_service(tmp_path) as service:
        for name, stored in STREAMS.items():
            service.model(name)  # It waits for the replay, which a status does not.
            status = service.status(name)
            for field in (*COUNTS, "model", "mqtt"):
                assert status[field] == stored["status"][field], (name, field)
        for name, (signal, _) in made.STREAMS.items():
            model, stored = (
                st.Model.from_dict(service.model(name)),
                st.Model.from_dict(STREAMS[name]["model"]),
            )
            assert (model.spec.kind, model.samples) == (stored.spec.kind, stored.samples)
            u, y = made.split(FURTHER[signal])
            apart = (model.predict(u, y) - stored.predict(u, y))[stored.memory + 10 :]
            assert rms(apart) < 0.5 * stored.residual

            message = wire.encode_binary(wire.Block(FURTHER[signal], made.LEARNT))
            answer = service.http.post(f"/v1/streams/{name}/samples?predictions=true", content=message)
            assert rms(wire.decode_outputs(answer.content).residual) < 1.15 * ERRORS[name]["all_errors"]
            assert service.status(name)["gaps"] == 1

            (snapshot,) = service.call("GET", f"snapshots?stream={name}")["snapshots"]
            assert (
                service.call("POST", f"streams/{name}/restore", {"snapshot": snapshot["id"]})["samples"]
                == 900
            )
        assert "ERROR" not in service.log


def test_a_killed_services_joins_carry_on(tmp_path, broker):
    with killed_service(tmp_path, mqtt=broker.url) as service, broker.peer() as peer:
        y, total = FURTHER["joined"][:, 1], made.JOINED + made.FURTHER
        for name in ("by-seq", "by-time"):
            peer.publish(
                f"{name}/y", json.dumps({"at": made.first_of(name) + made.JOINED, "value": y.tolist()})
            )
            eventually(lambda name=name: service.status(name)["samples"] == total)
            # Only the stored u, each in its right row, can explain these y.
            true = {f"u[k-{lag}]": gain for lag, gain in ECHOES.items()}
            assert distance(service.model(name)["terms"], true) < 0.03

        # The hold remembers its last tick, so the rows since are all there, and none twice.
        for signal in "uy":
            reading = {"at": made.first_of("by-holding") + total, "value": [1.0] * 40}
            peer.publish(f"by-holding/{signal}", json.dumps(reading))
        eventually(lambda: total < service.status("by-holding")["samples"] <= total + 40)

        # These messages have aliases only, which the stored birth explains.
        for topic, payload in made.sparkplug_messages()[made.JOINED :]:
            peer.publish(topic, payload)
        eventually(lambda: service.status("sparkplug")["samples"] == 200)
        assert distance(service.model("sparkplug")["terms"], {"u[k]": 0.5}) < 1e-6
        for name in (*made.JOINS, "sparkplug"):
            assert [service.status(name)[count] for count in ("gaps", "rejected")] == [0, 0], name
