"""What users are owed for the samples that `make_869c560.py` stored, however the filters work by now.

A stored state must open as it was. From there it need not follow the release digit for digit, only do as well.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import sparsetap as st
from tests.support.servers import Service, eventually
from tests.support.systems import distance

SAMPLES = Path(__file__).with_name("869c560")
FILTERS, STREAMS = json.loads((SAMPLES / "expected.json").read_text()).values()
CHECKPOINTS = [name for name in FILTERS if name.endswith(".bin")]
MODELS = [name for name in FILTERS if name.endswith(".json")]
COUNTS = ("samples", "learnt", "paused", "gaps", "duplicates", "rejected", "late", "unmatched", "fault")


def further(name):
    """The `u` and `y` that follow a stored state."""
    with np.load(SAMPLES / "further.npz") as recorded:
        return recorded[Path(name).stem].astype(float).T


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def assert_carries_on(online, name):
    released, (u, y), before = FILTERS[name], further(name), online.samples
    errors = y - online.update(u, y)
    # The first predictions reach back into the stored past of the signals.
    assert rms(errors[:20]) < 1.25 * released["first_errors"]
    assert rms(errors) < 1.1 * released["all_errors"]
    assert distance(online.model().terms, released["true"]) < 1.5 * released["distance"] + 0.002
    assert online.samples == before + len(y)
    assert online.take_changes() == []


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_opens_as_it_was_stored(name):
    model, stored = st.restore((SAMPLES / name).read_bytes()).model(), FILTERS[name]["model"]
    assert model.terms == pytest.approx(stored["terms"], rel=1e-9)
    assert model.errors == pytest.approx(stored["errors"], rel=0.02)
    assert (model.samples, model.health) == (stored["samples"], stored["health"])
    assert model.to_dict()["spec"] == stored["spec"]


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_carries_on_as_well_as_the_release_did(name):
    assert_carries_on(st.restore((SAMPLES / name).read_bytes()), name)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_an_opened_checkpoint_can_be_stored_again(name):
    opened = st.restore((SAMPLES / name).read_bytes())
    again = st.restore(opened.checkpoint())
    np.testing.assert_array_equal(again.update(*further(name)), opened.update(*further(name)))


@pytest.mark.parametrize("name", MODELS)
def test_a_fitted_model_keeps_its_evidence_and_starts_a_filter(name):
    text = (SAMPLES / name).read_text()
    model, stored = st.Model.from_json(text), json.loads(text)
    assert {key: model.to_dict()[key] for key in stored} == stored
    assert model.confidence.samples > 2000
    assert_carries_on(st.create(model.spec, warm_start=model), name)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_the_bounds_are_too_tight_for_a_filter_that_has_lost_its_state(name):
    u, y = further(name)
    errors = y - st.create(FILTERS[name]["model"]["spec"]).update(u, y)
    assert rms(errors) > 1.5 * FILTERS[name]["all_errors"]


def killed_service(folder, **settings):
    with tarfile.open(SAMPLES / "killed.tar.xz") as sample:
        sample.extractall(folder, filter="data")
    return Service(folder, **settings)


def test_a_killed_services_journal_is_replayed_whole(tmp_path):
    with killed_service(tmp_path) as service:
        for name, stored in STREAMS.items():
            service.model(name)  # It waits for the replay, which a status does not.
            status = service.status(name)
            for field in (*COUNTS, "model", "mqtt"):
                assert status[field] == stored["status"][field], (name, field)
        for name in ("checkpointed", "journal-only"):
            stored, (u, y) = STREAMS[name], further(name)
            bound = 1.5 * distance(stored["model"]["terms"], stored["true"]) + 0.002
            assert distance(service.model(name)["terms"], stored["true"]) < bound

            # The numbering is remembered: the next samples follow without a gap, and only once.
            service.call("PATCH", f"streams/{name}", {"paused": False})
            for _ in range(2):
                answer = service.send(name, {"u": u.tolist(), "y": y.tolist(), "seq": stored["next"]})
                assert answer == {"samples": stored["status"]["samples"] + len(y)}
            assert service.status(name)["gaps"] == stored["status"]["gaps"]

        # The body that made a stream is still the same body, although the stream was retuned since.
        service.create("checkpointed", {"kind": "fir", "taps": 32})
        assert service.status("checkpointed")["model"]["forgetting"] == 0.995
        assert "ERROR" not in service.log


def test_a_killed_services_half_full_joins_complete(tmp_path, broker):
    with killed_service(tmp_path, mqtt=broker.url) as service, broker.peer() as peer:
        for name in ("by-seq", "by-time"):
            stored, (_, y) = STREAMS[name], further(name)
            total = stored["status"]["samples"] + len(y)
            # The body that made it changes nothing, although a new stream would take its rate from the period.
            body = {field: stored["status"][field] for field in ("model", "mqtt")}
            assert service.call("PUT", f"streams/{name}", body, expect=200)["model"] == body["model"]
            peer.publish(f"{name}/y", json.dumps({"at": stored["next"], "value": y.tolist()}))
            eventually(lambda name=name, total=total: service.status(name)["samples"] == total)
            status = service.status(name)
            assert [status[count] for count in ("unmatched", "late", "gaps", "rejected")] == [0, 0, 0, 0]
            # Only the stored u, each in its right row, can explain these y.
            assert distance(service.model(name)["terms"], stored["true"]) < 0.02
