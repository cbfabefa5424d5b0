"""A stream that is watched against a snapshot."""

import httpx
import numpy as np
import pytest

import sparsetap as st
from sparsetap_client import Client
from sparsetap_service.streams.reading.baselines import alerts_for
from tests.support.plants import lag, steps
from tests.support.servers import Service, eventually

SPEC = {"kind": "narmax", "y_lags": 1, "u_lags": 1, "forgetting": 0.99}


def signals(gain, seed=0):
    rng = np.random.default_rng(seed)
    u = np.append(steps(rng, 1500, 10), np.zeros(100))
    return {"u": u.tolist(), "y": (lag(u, gain=gain, pole=0.8) + 1e-3 * rng.normal(size=1600)).tolist()}


def alerts(client, stream):
    return [(e["figure"], e["raised"]) for e in client.events(stream) if e["type"] == "alert"]


def test_compare_gives_each_figures_relative_change():
    old, new = (st.fit({"auto": True}, **signals(gain)) for gain in (-2, -1.5))
    moved = new.compare(old)
    changes = {name: figure["change"] for name, figure in moved.items()}
    expected = {"gain": -0.25, "delay": 0, "time_constant": 0, "resonance": None, "response": 0.25}
    assert changes == pytest.approx(expected, abs=0.003)
    assert abs(moved["gain"]["change"] + 0.25) < 4 * moved["gain"]["error"] < 0.003
    with pytest.raises(ValueError, match="rates must agree"):
        new.labelled(rate=1).compare(old.labelled(rate=2))


def test_an_alert_waits_for_the_error_and_does_not_flap():
    raised, seen = (), []
    for change in (0.205, 0.22, 0.19, None, 0.21, 0.17, 0.2):
        raised = alerts_for({"gain": {"change": change, "error": 0.01}}, {"gain": 0.2}, raised)
        seen.append(len(raised))
    assert seen == [0, 1, 1, 1, 1, 0, 0]


def test_an_alert_is_raised_and_cleared_and_its_snapshot_is_kept(service, stream_id):
    with Client(service.url) as client:
        client.create(stream_id, SPEC)
        service.call("GET", f"streams/{stream_id}/baseline", expect=404)
        service.send(stream_id, signals(1))
        snapshot = client.set_baseline(stream_id, gain=0.2, time_constant=0.5)["snapshot"]
        assert stream_id in service.call("DELETE", f"snapshots/{snapshot}", expect=409)["error"]
        for gain, expected in ((0.9, []), (0.7, ["gain"]), (1, [])):
            service.send(stream_id, signals(gain))
            found = client.baseline(stream_id)
            assert found["figures"]["gain"]["change"] == pytest.approx(gain - 1, abs=0.02)
            assert found["alerts"] == client.status(stream_id)["alerts"] == expected
        assert alerts(client, stream_id) == [("gain", True), ("gain", False)]
        client.end_baseline(stream_id)
        client.delete_snapshot(snapshot)


def test_an_alert_comes_unasked_and_outlives_a_kill(tmp_path):
    with Service(tmp_path, history_seconds=0.1) as service:
        with Client(service.url) as client:
            client.create("valve", SPEC)
            service.send("valve", signals(1))
            client.set_baseline("valve", gain=0.2)
            service.send("valve", signals(0.7))
            eventually(lambda: alerts(client, "valve"))
        service.kill()
        service.start()
        with Client(service.url) as client:
            assert client.status("valve")["alerts"] == client.baseline("valve")["alerts"] == ["gain"]
            assert alerts(client, "valve") == [("gain", True)]


def test_an_allowed_origin_passes_its_preflight_and_no_page_may_frame_the_routes(tmp_path):
    with Service(tmp_path, allowed_origins="http://panel.example") as service:
        statuses = [
            httpx.options(
                f"{service.url}/v1/streams/a",
                headers={"Origin": origin, "Access-Control-Request-Method": "PUT"},
            ).status_code
            for origin in ("http://panel.example", "http://other.example")
        ]
        assert statuses == [200, 400]
        assert httpx.get(f"{service.url}/docs").headers["Content-Security-Policy"] == "frame-ancestors 'none'"
