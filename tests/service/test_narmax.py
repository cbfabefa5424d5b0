import numpy as np

import sparsetap as st
from tests.support.servers import Service

SPEC = {"kind": "narmax", "y_lags": 1, "u_lags": [[0], [1, 2]], "inputs": 2, "degree": 2}


def test_a_stream_with_two_inputs_shows_the_librarys_model_and_health(service, stream_id):
    u = np.random.default_rng(0).normal(size=(600, 2))
    y = u[:, 0] * np.roll(u[:, 1], 2) + 0.1 * np.cos(np.arange(600) ** 2)
    online = st.create(SPEC)
    online.update(u, y)
    service.create(stream_id, SPEC)
    service.send(stream_id, {"u": u.tolist(), "y": y.tolist()})
    assert st.Model.from_dict(service.model(stream_id)) == online.model()
    assert online.status()._asdict().items() <= service.status(stream_id).items()
    assert "takes 2" in service.send(stream_id, {"u": 1, "y": 1}, expect=422)["error"]


def test_nothing_is_compiled_or_loaded_after_ready(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    paper = {"kind": "fir", "taps": 4, "penalty": {"weight": 1, "low": 0.01, "high": 0.1}}
    u = np.random.default_rng(0).normal(size=300).tolist()
    with Service(tmp_path) as service:
        before = service.log.count("[cache]")
        for name, spec in enumerate([{"kind": "fir", "taps": 64}, paper, {"kind": "narmax", "penalty": 0.1}]):
            service.create(name, spec)
            service.send(name, {"u": u, "y": u})
            service.call("PATCH", f"streams/{name}", {"model": {"forgetting": 0.9}})
            snapshot = service.call("POST", f"streams/{name}/snapshots")["id"]
            service.call("POST", f"streams/{name}/restore", {"snapshot": snapshot})
            service.call("POST", f"snapshots/{snapshot}/predict", {"u": u, "y": u, "steps": 3})
        service.create("stereo", {"kind": "fir", "taps": 16, "inputs": 2})
        service.send("stereo", {"u": [*zip(u, u[::-1], strict=True)], "y": u})
        assert service.model("stereo")["samples"] == len(u)
        assert service.log.count("[cache]") == before > 0
        assert "complex signals" not in service.log
