"""The routes for a model's summary, responses and exports, and for an upload's columns."""

import gzip
import json

import numpy as np
import pytest
from scipy.signal import freqz

import sparsetap as st
from sparsetap_service.fits.thinning import extremes
from tests.service.test_fits import ended
from tests.support.systems import ECHOES, dense, fir_run


def started(service, stream, model):
    service.call(
        "PUT", f"streams/{stream}", {"model": model.spec.model_dump(), "warm_start": model.to_dict()}
    )
    snapshot = service.call("POST", f"streams/{stream}/snapshots")["id"]
    return f"streams/{stream}", f"snapshots/{snapshot}"


def test_a_stream_and_its_snapshot_give_the_librarys_answers(service, stream_id):
    service.create(stream_id, {"kind": "fir", "taps": 32, "rate": 1000})
    u, y = fir_run(3000)
    service.send(stream_id, {"u": u.tolist(), "y": y.tolist()})
    model = st.Model.from_dict(service.model(stream_id))
    snapshot = service.call("POST", f"streams/{stream_id}/snapshots")["id"]
    for path in (f"streams/{stream_id}", f"snapshots/{snapshot}"):
        summary = service.call("GET", f"{path}/summary")
        assert (summary["summaries"], summary["description"]) == ([model.summary()], model.describe())
        responses = service.call("GET", f"{path}/responses?points=40")
        step, frequency = responses["step"], responses["frequency"]
        assert step["low"][-1] < step["value"][-1] < step["high"][-1]
        assert step["value"][-1] == pytest.approx(sum(ECHOES.values()), abs=0.01)
        assert len(frequency["frequency"]) <= 40
        _, true = freqz(dense(ECHOES), worN=frequency["frequency"], fs=1000)
        np.testing.assert_allclose(frequency["magnitude"], abs(true), atol=0.01)
        exports = {
            form: service.http.get(f"/v1/{path}/export?format={form}").text for form in ("json", "csv", "c")
        }
        assert exports == {"json": model.to_json(), "csv": model.to_csv(), "c": model.to_c()}


def test_each_input_has_its_own_answers(embedded, stream_id):
    model = st.Model({"kind": "narmax", "inputs": 2}, {"y[k-1]": 0.5, "u1[k-1]": 1.0, "u2[k-2]": -2.0})
    for path in started(embedded, stream_id, model):
        gains = [each["gain"] for each in embedded.call("GET", f"{path}/summary")["summaries"]]
        assert gains == pytest.approx([2, -4])
        step = embedded.call("GET", f"{path}/responses?input=2")["step"]
        assert step["value"][-1] == pytest.approx(-4, rel=0.05)
        assert "input" in embedded.call("GET", f"{path}/responses?input=3", expect=422)["error"]
    embedded.call("GET", "streams/none-such/summary", expect=404)


def test_an_unstable_model_gives_valid_json(embedded, stream_id):
    model = st.Model({"kind": "narmax"}, {"y[k-1]": 30.0, "u[k-1]": 1.0})
    _, snapshot = started(embedded, stream_id, model)
    for route in ("summary", "responses"):
        assert json.loads(
            embedded.http.get(f"/v1/{snapshot}/{route}").raise_for_status().text, parse_constant=pytest.fail
        )


@pytest.mark.parametrize("length", [17, 1001, 65_537])
def test_thinning_keeps_the_ends_and_lone_peaks(length):
    curve = np.zeros(length)
    curve[[3, length // 2, length // 2 + 1, length - 2]] = np.nan, 5, -7, np.nan
    kept = extremes(16, curve)
    assert len(kept) <= 16
    assert {0, length // 2, length // 2 + 1, length - 1} <= set(kept)
    assert kept.max() < length


def test_an_uploads_columns_are_listed(embedded):
    text = b"time (s),valve (%),flow (l/min)\n" + b"".join(
        b"%d,%d,%d\n" % (k, k % 3, k % 5) for k in range(50)
    )
    columns = embedded.call("POST", "fits/columns", text)["columns"]
    assert [(each["name"], each["unit"], each["role"]) for each in columns] == [
        ("time", "s", "time"),
        ("valve", "%", "signal"),
        ("flow", "l/min", "signal"),
    ]
    assert "a.csv is empty" in embedded.call("POST", "fits/columns?name=a.csv", b"", expect=422)["error"]


def test_a_pair_of_files_is_held_to_the_limit_on_uploads(embedded):
    small, large = b"u\n1\n2\n", gzip.compress(b"y\n" + b"1\n" * 2**25, 1)
    assert "67,108,864" in embedded.call("POST", "fits/columns", large, expect=422)["error"]
    query = {"spec": '{"auto": true}', "y_start": len(small), "y_name": "y.gz"}
    job = ended(embedded, embedded.http.post("/v1/fits/upload", params=query, content=small + large).json())
    assert "y.gz" in job["error"]
    assert "67,108,864" in job["error"]
    assert "y_start" in embedded.http.post("/v1/fits/upload", params=query, content=small).json()["error"]


def test_the_specs_labels_beat_the_files_and_an_overlay_is_thinned(embedded):
    u, y = fir_run(2000)
    text = "t (ms),drive (V),level (mm)\n" + "".join(f"{k},{u[k]},{y[k]}\n" for k in range(2000))
    query = {"spec": json.dumps({"kind": "fir", "taps": 32, "units": ["A", "m"]}), "points": 100}
    job = ended(embedded, embedded.http.post("/v1/fits/upload", params=query, content=text).json())
    spec, overlay = embedded.call("GET", f"snapshots/{job['snapshot']}")["spec"], job["overlay"]
    assert (spec["rate"], spec["names"], spec["units"]) == (
        pytest.approx(1000),
        ["drive", "level"],
        ["A", "m"],
    )
    assert len(overlay["sample"]) <= 100
    assert (overlay["y"], max(overlay["y"])) == (y[overlay["sample"]].tolist(), y.max())
    np.testing.assert_allclose(overlay["predicted"][10:], overlay["y"][10:], atol=0.05)
    assert not any(each["overlay"] for each in embedded.call("GET", "fits")["fits"])
