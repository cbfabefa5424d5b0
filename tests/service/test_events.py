import json

import numpy as np

from sparsetap_service.streams.pipeline.history import KEPT, TRIM_EVERY
from tests.support.servers import Service, eventually
from tests.support.systems import fir_run

SPEC = {"kind": "fir", "taps": 32}
U, Y = fir_run(9000)
CHANGED = {"u": U.tolist(), "y": (Y + 0.3 * np.roll(U, 7) * (np.arange(9000) >= 6000)).tolist(), "seq": 0}


def replayable(service):
    return [event for event in service.call("GET", "streams/a/events")["events"] if event["type"] != "health"]


def test_events_go_out_every_way_and_outlive_a_kill_without_repeats(tmp_path, broker):
    with Service(tmp_path, mqtt=broker.url) as service, broker.peer("sparsetap/a/events") as peer:
        service.create("a", SPEC)
        with service.socket("a", "updates") as socket:
            socket.recv(10)
            service.send("a", CHANGED)
            while (event := json.loads(socket.recv(10)).get("event", {})).get("type") != "change":
                pass
        assert 6000 <= event["sample"] < 6500
        assert "u[k-7]" in event["appeared"]
        assert peer.until(lambda message: message["type"] == "change") == event == replayable(service)[0]
        service.call("POST", "streams/a/reset")
        service.send("a", CHANGED | {"seq": 10_000})
        service.send("a", {"u": 0, "y": 0, "seq": 99_999})
        service.kill()
        events = replayable(service.start())
        assert [(e["type"], e["sample"]) for e in events] == [("change", event["sample"])] * 2 + [
            ("gap", 9000)
        ]
        service.stop()
        assert replayable(service.start()) == events
        page = service.call("GET", "streams/a/events?limit=1")
        assert service.call("GET", f"streams/a/events?after={page['next']}")["events"][0]["id"] > page["next"]
        assert "health" in {e["type"] for e in service.call("GET", "streams/a/events")["events"]}


def test_history_is_thinned_and_metrics_are_capped_and_go_with_their_stream(tmp_path):
    with Service(tmp_path, history_seconds=1e-6, metrics_streams=1) as service:
        for name in "ab":
            service.create(name, SPEC)
        for k in range(0, 3000, 10):
            service.send("a", {"u": U[k : k + 10].tolist(), "y": Y[k : k + 10].tolist()})
            service.call("GET", "streams/a/history?limit=1")
        samples = [model["samples"] for model in service.call("GET", "streams/a/history")["history"]]
        assert (samples[0], samples[-1]) == (10, 3000)
        assert len(samples) <= KEPT["model"] + TRIM_EVERY
        metrics = eventually(lambda: 'term="u[k-3]"' in (page := service.http.get("/metrics").text) and page)
        assert 'stream="b"' not in metrics
        assert "sparsetap_streams 2.0" in metrics
        service.call("DELETE", "streams/a")
        assert 'stream="a"' not in service.http.get("/metrics").text
