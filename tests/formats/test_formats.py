"""What earlier releases stored must still open. Add a sample for each new version, and never remake one."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

import sparsetap as st
from sparsetap_client import Client
from tests.formats import make_checkpoint_2 as second
from tests.formats import make_complex_streams as streams
from tests.formats import make_transfer as transfer
from tests.support.cluster import Cluster
from tests.support.nats import Nats
from tests.support.radio import TAPS
from tests.support.servers import START_PATIENCE, Service
from tests.support.systems import BILINEAR, distance, narx_run

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())


def test_model_format_1():
    model = st.Model.from_json((HERE / "model-1.json").read_bytes())
    assert distance(model.terms, BILINEAR) < 0.02
    assert st.create(model.spec, warm_start=model).model().terms == pytest.approx(model.terms)


@pytest.mark.parametrize(
    ("name", "field", "input", "figures"),
    [
        ("complex", "complex", 1, {"delay": 1e-5, "gain": abs(-0.3 + 0.5j), "carrier_offset": -1000}),
        ("amplifier", "complex", 1, {"gain": 2, "phase": np.pi / 2, "image_rejection": 40}),
        ("inputs", "inputs", 2, {"delay": 905, "gain": -0.004}),
    ],
)
def test_model_format_1_of_complex_signals_or_several_inputs(name, field, input, figures):
    model = st.Model.from_json((HERE / f"model-1-{name}.json").read_bytes())
    summary = model.summary(input)
    assert {key: summary[key] for key in figures} == pytest.approx(figures)
    assert summary["errors"]["gain"] > 0
    # A reader refuses a spec with a field that it does not know, which keeps an older one from misreading these.
    stored = model.to_dict()
    stored["spec"]["unknown"] = stored["spec"].pop(field)
    with pytest.raises(ValueError, match=r"^unknown"):
        st.Model.from_dict(stored)


@pytest.mark.parametrize("kind", ["fir", "narmax"])
def test_checkpoint_format_1(kind):
    online, (u, y) = st.restore((HERE / f"checkpoint-1-{kind}.bin").read_bytes()), narx_run(900)
    assert online.model().terms == pytest.approx(EXPECTED[kind], rel=1e-12)
    assert np.std(y[600:] - online.update(u[600:], y[600:])) < 1.3 * online.status().residual


@pytest.mark.parametrize("name", second.CASES)
def test_checkpoint_format_2(name):
    online = st.restore((second.HERE / f"{name}.bin").read_bytes())
    expected = json.loads((second.HERE / f"{name}.json").read_text())
    expected = {term: complex(*value) if online.spec.complex else value for term, value in expected.items()}
    assert online.model().terms == pytest.approx(expected, rel=1e-12)
    u, y = second.INPUTS.get(name, second.U)[second.LEARNT :], second.CASES[name][1][second.LEARNT :]
    assert np.std(y - online.update(u, y)) < 1.3 * online.status().residual < 0.05


def test_checkpoint_format_3_and_model_format_2():
    online, model = (
        st.restore(transfer.CHECKPOINT.read_bytes()),
        st.Model.from_json(transfer.MODEL.read_text()),
    )
    assert (online.model().terms, online.model().curve) == (
        pytest.approx(model.terms, rel=1e-12),
        model.curve,
    )
    assert np.std(transfer.Y - model.simulate(transfer.U)) < 0.012
    u, y = transfer.U[transfer.LEARNT :], transfer.Y[transfer.LEARNT :]
    assert np.std(y - online.update(u, y)) < 0.012


def served(folder, sample):
    (folder / "data").mkdir()
    shutil.copy(HERE / sample, folder / "data" / "sparsetap.db")
    return Service(folder)


def test_database_of_schema_2_with_events_and_history(tmp_path):
    with served(tmp_path, "database-2.db") as service:
        events = service.call("GET", "streams/a/events")["events"]
        assert [list(event["before"]) for event in events if event["type"] == "change"] == [["u[k-2]", "1"]]
        past = st.Model.from_dict(service.call("GET", "streams/a/history")["history"][-1])
        assert past.terms == service.model("a")["terms"]


def test_database_of_schema_1_is_migrated(tmp_path):
    with served(tmp_path, "database-1.db") as service:
        status, (snapshot,) = service.status("plant"), service.call("GET", "snapshots")["snapshots"]
        assert (status["samples"], status["gaps"], status["mqtt"]["topic"]) == (150, 1, "a")
        assert (status["model"]["forgetting"], snapshot["label"]) == (0.99, "kept")
        assert service.model("plant")["terms"] == pytest.approx(EXPECTED["database"], abs=0.01)
        service.call("POST", "streams/plant/restore", {"snapshot": snapshot["id"]})
        assert service.model("plant")["terms"] == pytest.approx(EXPECTED["database"], rel=1e-12)


def test_folder_with_a_complex_stream_and_one_of_two_inputs(tmp_path):
    with tarfile.open(streams.SAMPLE) as sample:
        sample.extractall(tmp_path, filter="data")
    with Service(tmp_path) as service, Client(service.url, timeout=START_PATIENCE) as client:
        for name, (_, u, y) in streams.STREAMS.items():
            assert client.model(name)["samples"] == streams.STORED
            further = slice(streams.STORED, streams.STORED + 100)
            assert np.std(client.predict(name, u[further], y[further]).residual) < 0.03
        (snapshot,) = client.snapshots("radio")
        assert client.restore("radio", snapshot["id"])["samples"] == streams.SAVED
        terms = st.Model.from_dict(client.model("radio")).terms
        assert {name: terms[name] for name in TAPS} == pytest.approx(TAPS, abs=0.01)


def test_cluster_of_format_1(tmp_path):
    nats = Nats(tmp_path, 1)
    with tarfile.open(HERE / "cluster-1.tar.xz") as sample:
        sample.extractall(nats.nodes[0].folder, filter="data")
    with nats, Cluster(tmp_path, nats, 1) as cluster:
        (service,) = cluster.instances
        for name in ("a", "d.1"):
            events = service.call("GET", f"streams/{name}/events")["events"]
            assert [event["sample"] for event in events if event["type"] == "gap"] == [400]
            assert service.status(name)["samples"] == 450
            assert service.model(name)["terms"] == pytest.approx(EXPECTED["cluster"], abs=0.01)
        (snapshot,) = service.call("GET", "snapshots")["snapshots"]
        assert service.call("GET", f"snapshots/{snapshot['id']}")["terms"] == EXPECTED["cluster"]
