import json

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.servers import START_PATIENCE, Service, eventually
from tests.support.systems import fir_run, narx_run

SPEC = {"kind": "narmax", "degree": 2}
FIR = {"kind": "fir", "taps": 32}


def ended(service, job):
    def check():
        state = service.call("GET", f"fits/{job['id']}")
        return state["state"] not in ("queued", "running") and state

    return eventually(check, START_PATIENCE)


def test_an_upload_is_fitted_and_warm_starts_a_stream_that_survives_a_kill(tmp_path):
    u, y = narx_run(1200)
    text = "drive;level\n" + "".join(f"{a};{b}\n" for a, b in zip(u[:1000], y[:1000], strict=True))
    query = {"spec": json.dumps(SPEC), "u": "drive", "y": "level"}
    with Service(tmp_path) as service:
        job = ended(service, service.http.post("/v1/fits/upload", params=query, content=text).json())
        assert (job["state"], job["progress"]) == ("done", 1), job
        model = st.Model.from_dict(service.call("GET", f"snapshots/{job['snapshot']}"))
        assert model.terms == pytest.approx(st.fit(SPEC, u[:1000], y[:1000]).terms)
        body = {"model": SPEC, "warm_start": job["snapshot"]}
        service.call("PUT", "streams/a", body, expect=201)
        service.send("a", {"u": u[1000:].tolist(), "y": y[1000:].tolist()})
        service.call("DELETE", f"snapshots/{job['snapshot']}")
        service.kill()
        service.start()
        service.call("PUT", "streams/a", body, expect=200)
        online = st.create(SPEC, warm_start=model)
        online.update(u[1000:], y[1000:])
        assert service.model("a")["terms"] == online.model().terms
        refused = service.call("PUT", "streams/b", {"model": FIR, "warm_start": model.to_dict()}, expect=422)
        assert "y[k-1]" in refused["error"]


def test_two_raw_files_are_fitted_as_complex_and_drawn_without_their_carrier_offset(service):
    u, noise = np.random.default_rng(0).normal(size=(2, 6000)).view(complex)
    y = (lfilter([0, 0.5 - 0.25j], 1, u) + 0.01 * noise) * np.exp(0.01j * np.arange(-2999, 1))
    sent, received = (signal.astype(np.complex64).tobytes() for signal in (u, y))
    query = {
        "spec": json.dumps(FIR),
        "name": "tx.cf32",
        "y_start": len(sent),
        "datatype": "cf32",
        "points": 50,
    }
    job = ended(service, service.http.post("/v1/fits/upload", params=query, content=sent + received).json())
    assert job["state"] == "done", job
    assert service.call("GET", f"snapshots/{job['snapshot']}")["terms"]["u[k-1]"] == pytest.approx(
        [0.5, -0.25], abs=0.005
    )
    assert np.abs([pair for pair in job["overlay"]["residual"] if pair]).max() < 0.06


def test_recent_samples_are_fitted_between_gaps_and_exported(service, stream_id):
    service.create(stream_id, FIR)
    for seed in range(3):
        u, y = fir_run(200, seed, noise=0)
        service.send(stream_id, {"u": u.tolist(), "y": y.tolist(), "seq": 1000 * seed})
    snapshot = ended(service, service.call("POST", "fits", {"stream": stream_id}))["snapshot"]
    exported = service.call("GET", f"snapshots/{snapshot}/export?format=scipy")
    np.testing.assert_allclose(lfilter(exported["b"], exported["a"], u)[32:], y[32:], atol=1e-9)
    assert service.http.get(f"/v1/snapshots/{snapshot}/export").text.startswith("term,coefficient")
    assert service.call("POST", f"streams/{stream_id}/restore", {"snapshot": snapshot})["active"] == 3


def test_jobs_fail_with_their_cause_are_limited_and_can_be_cancelled(service):
    body = {"model": SPEC, "u": [1, 2, 3], "y": [1, 2, 3]}
    jobs = [service.call("POST", "fits", body) for _ in range(4)]
    assert "MAX_FITS" in service.call("POST", "fits", body, expect=409)["error"]
    assert [service.call("DELETE", f"fits/{job['id']}")["state"] for job in jobs[:3]] == ["cancelled"] * 3
    assert "only 1 samples" in ended(service, jobs[3])["error"]
