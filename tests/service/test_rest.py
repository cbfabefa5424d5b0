import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import sparsetap as st
from sparsetap_client.wire import encode_json
from sparsetap_service.api.schemas import Status
from tests.service.helpers import ROWS, SPEC, block, expected, feed, frame


def test_json_and_binary_give_the_library_s_model(service, stream):
    assert service.send(stream, encode_json(block(0, 700))) == {"samples": 700}
    assert service.send(stream, {"u": ROWS[700, 0], "y": ROWS[700, 1]}) == {"samples": 701}
    assert service.send(stream, {"u": [], "y": []}) == {"samples": 701}
    assert service.send(stream, frame(701, 3000)) == {"samples": 3000}
    assert service.model(stream) == expected((0, 3000))
    status = service.status(stream)
    assert (status["samples"], status["health"]) == (3000, "tracking")
    assert set(status) == set(Status.model_fields)


def test_duplicates_are_dropped_and_gaps_break_the_lags(service, stream):
    for start, stop in ((0, 500), (0, 500), (400, 900), (1000, 2000)):
        service.send(stream, frame(start, stop, start))
    status = service.status(stream)
    assert (status["samples"], status["duplicates"], status["gaps"]) == (1900, 600, 1)
    assert service.model(stream) == expected((0, 900), (1000, 2000))


def test_creating_again_changes_nothing(service, stream):
    service.send(stream, frame(0, 100))
    service.call("PATCH", f"streams/{stream}", {"model": {"forgetting": 0.99}})
    again = service.call("PUT", f"streams/{stream}", {"model": SPEC}, expect=200)
    assert (again["samples"], again["model"]["forgetting"]) == (100, 0.99)
    other = service.call("PUT", f"streams/{stream}", {"model": SPEC | {"taps": 8}}, expect=409)
    assert "taps 32, not 8" in other["error"]


def test_retune_reset_and_delete(service, stream):
    service.send(stream, frame(0, 1000))
    service.call("PATCH", f"streams/{stream}", {"model": {"forgetting": 0.99, "noise_ratio": None}})
    service.send(stream, frame(1000, 2000))
    online = feed(st.create(SPEC), 0, 1000)
    online.retune(forgetting=0.99, noise_ratio=None)
    assert service.model(stream) == feed(online, 1000, 2000).model().to_dict()
    assert service.call("POST", f"streams/{stream}/reset")["samples"] == 0
    service.send(stream, frame(2000, 2500))
    assert service.model(stream) == expected((2000, 2500), spec=online.spec)
    service.call("DELETE", f"streams/{stream}", expect=204)
    assert stream in service.call("GET", f"streams/{stream}", expect=404)["error"]


def test_a_paused_stream_refuses_samples_and_resumes_after_a_gap(service, stream):
    service.send(stream, frame(0, 1000))
    assert service.call("PATCH", f"streams/{stream}", {"paused": True})["paused"]
    assert "paused" in service.send(stream, frame(1000, 1200), expect=409)["error"]
    assert service.call("PATCH", f"streams/{stream}", {"paused": False})["skipped"] == 200
    service.send(stream, frame(1200, 2000))
    assert service.model(stream) == expected((0, 1000), (1200, 2000))


def test_snapshots(service, stream):
    service.send(stream, frame(0, 1000))
    first = service.call("POST", f"streams/{stream}/snapshots", {"label": "'; <b>é"}, expect=201)
    service.send(stream, frame(5000, 5100))
    second = service.call("POST", f"streams/{stream}/snapshots")
    page = service.call("GET", f"snapshots?stream={stream}&limit=1")
    assert page == {"snapshots": [first], "next": first["id"]}
    rest = service.call("GET", f"snapshots?stream={stream}&after={page['next']}")
    assert rest == {"snapshots": [second], "next": None}

    path = f"snapshots/{first['id']}"
    assert service.call("GET", path) == expected((0, 1000))
    u = [*ROWS[:50, 0], None, *ROWS[:10, 0]]
    predicted = np.array(service.call("POST", f"{path}/predict", {"u": u})["predicted"], dtype=float)
    np.testing.assert_array_equal(predicted, st.Model.from_dict(expected((0, 1000))).predict(u))
    for bad in ({}, {"u": ["x"]}, {"u": [[1, 2], [3]]}, {"u": [1], "y": [1, 2]}, {"u": [1], "steps": 10**30}):
        service.call("POST", f"{path}/predict", bad, expect=422)

    assert service.call("POST", f"streams/{stream}/restore", {"snapshot": first["id"]})["samples"] == 1000
    assert service.send(stream, frame(3000, 4000)) == {"samples": 2000}
    assert service.model(stream) == expected((0, 1000), (3000, 4000))

    service.call("DELETE", f"streams/{stream}")
    service.create(stream, SPEC | {"taps": 8})
    refused = service.call("POST", f"streams/{stream}/restore", {"snapshot": first["id"]}, expect=409)
    assert "taps 8, not 32" in refused["error"]
    service.call("DELETE", path, expect=204)
    for method in ("GET", "DELETE"):
        service.call(method, path, expect=404)


def test_streams_are_listed_in_pages(service):
    names = [f"zz-{number}" for number in range(5)]
    for name in reversed(names):
        service.create(name, SPEC)
    first = service.call("GET", "streams?after=zz&limit=3")
    second = service.call("GET", f"streams?after={first['next']}&limit=2")
    assert [status["id"] for status in first["streams"] + second["streams"]] == names
    assert second["next"] is None


REFUSALS = [
    ("POST", "streams/{}/samples", {"u": "high", "y": 1}, 422, "u:"),
    ("POST", "streams/{}/samples", {"u": [[1, 2]], "y": [1]}, 422, "u: has 2"),
    ("POST", "streams/{}/samples", {"y": 1}, 422, "u: has 0"),
    ("POST", "streams/{}/samples", bytes(9 * 2**20), 413, "SPARSETAP_MAX_MESSAGE_BYTES"),
    ("POST", "streams/nobody/samples", {"u": 1, "y": 1}, 404, "nobody"),
    ("PUT", "streams/new", {"model": SPEC | {"tap": 1}}, 422, "tap: unknown field"),
    ("PUT", "streams/new", {"model": SPEC | {"taps": 10**9}}, 422, "taps"),
    ("PUT", "streams/new", SPEC, 422, "model"),
    ("PUT", "streams/new", b"{", 422, "JSON"),
    ("PUT", "streams/new", b"", 422, "JSON object"),
    ("PUT", "streams/new", b"[" * 50_000, 400, "nested"),
    ("PUT", "streams/new", bytes(9 * 2**20), 413, "bytes"),
    ("PUT", "streams/a+b", {"model": SPEC}, 422, "id:"),
    ("PATCH", "streams/{}", {"model": {"taps": 8}, "paused": True}, 422, "taps cannot change"),
    ("PATCH", "streams/{}", {"model": {"forgetting": 2}}, 422, "forgetting"),
    ("PATCH", "streams/{}", b'{"model": {"forgetting": NaN}}', 422, "forgetting"),
    ("PATCH", "streams/{}", b'{"model": {"\\ud800": 1}}', 422, "model"),
    ("PATCH", "streams/{}", {"paused": "no"}, 422, "paused"),
    ("POST", "streams/{}/restore", {"snapshot": "none"}, 404, "none"),
    ("POST", "streams/{}/restore", b'{"snapshot": "\\ud800"}', 422, "snapshot"),
    ("GET", "streams?limit=0", None, 422, "limit"),
    ("GET", "streams/{}/samples", None, 405, "GET"),
    ("GET", "nothing", None, 404, "no route"),
]


@pytest.mark.parametrize("case", REFUSALS, ids=lambda case: f"{case[0]} {case[4]}")
def test_a_refusal_names_its_cause_and_harms_nothing(service, stream, case):
    method, path, body, status, named = case
    service.send(stream, frame(0, 200))
    assert named in service.call(method, path.format(stream), body, expect=status)["error"]
    service.send(stream, frame(200, 400))
    assert service.model(stream) == expected((0, 400))


def test_metrics(embedded, stream_id):
    embedded.create(stream := stream_id, SPEC)
    embedded.send(stream, frame(0, 3000))
    embedded.send(stream, b"{", expect=422)
    active = embedded.status(stream)["active"]
    found = {
        (sample.name, sample.labels.get("state") or sample.labels.get("reason")): sample.value
        for family in text_string_to_metric_families(embedded.http.get("/metrics").text)
        for sample in family.samples
        if sample.labels.get("stream") == stream
    }
    assert found["sparsetap_samples_total", None] == 3000
    assert found["sparsetap_rejected_messages_total", "malformed"] == 1
    assert found["sparsetap_active_terms", None] == active
    assert (found["sparsetap_health", "tracking"], found["sparsetap_health", "poor_fit"]) == (1, 0)


def test_the_examples_in_the_openapi_work(service, stream):
    document = service.http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    for number, body in enumerate(schemas["NewStream"]["examples"]):
        service.call("PUT", f"streams/{stream}-{number}", body, expect=201)
    content = document["paths"]["/v1/streams/{id}/samples"]["post"]["requestBody"]["content"]
    for example in content["application/json"]["examples"].values():
        service.send(stream, example["value"])
    for body in schemas["StreamChange"]["examples"]:
        status = service.call("PATCH", f"streams/{stream}", body)
    snapshot = service.call("POST", f"streams/{stream}/snapshots", *schemas["NewSnapshot"]["examples"])
    service.call("POST", f"snapshots/{snapshot['id']}/predict", *schemas["Signals"]["examples"])
    for name, answer in (("Status", status), ("Snapshot", snapshot), ("Model", service.model(stream))):
        assert set(schemas[name]["examples"][0]) == set(answer)
