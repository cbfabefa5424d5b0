"""Automatic and dense filters, their notices, and gaps of known length, through the service's doors."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from sparsetap_client.wire import Block, encode_binary
from sparsetap_service.settings import Settings
from sparsetap_service.streams import excerpts
from sparsetap_service.streams.pipeline.resources import SharedResources
from tests.service.helpers import SPEC, await_samples, expected, feed, frame
from tests.service.test_fits import ended
from tests.support.servers import Service, eventually
from tests.support.systems import ECHOES, distance, fir_run, room

AUTO = {"auto": True}
TRUE = {f"u[k-{lag}]": value for lag, value in ECHOES.items()}


def events(service, stream, kind):
    return [
        event for event in service.call("GET", f"streams/{stream}/events")["events"] if event["type"] == kind
    ]


@pytest.mark.parametrize(
    "spec",
    [
        AUTO,
        {"auto": True, "kind": "narmax", "degree": 1, "names": ["valve", "flow"], "rate": 2},
        {"auto": True, "kind": "fir", "reach": 512, "least_change": 0.2},
        {"auto": True, "kind": "fir", "taps": 200},
        {"kind": "fir", "taps": 32, "noise_ratio": "auto"},
    ],
)
def test_an_automatic_stream_is_the_librarys_and_can_be_put_again_and_reset(service, stream_id, spec):
    path = f"streams/{stream_id}"
    given = service.call("PUT", path, {"model": spec}, expect=201)["model"]
    assert given == st.parse_spec(spec).model_dump(mode="json")
    service.send(stream_id, frame(0, 3000))
    assert service.model(stream_id) == expected((0, 3000), spec=spec)
    assert "auto" not in service.model(stream_id)["spec"]
    for same in (spec, given, *[given | {"auto": False}] * (given.get("kind") == "fir")):
        assert service.call("PUT", path, {"model": same}, expect=200)["model"] == given
    other = service.call("PUT", path, {"model": spec | {"least_change": 0.5}}, expect=409)
    assert "least_change" in other["error"]
    assert service.call("POST", f"{path}/reset")["model"] == given
    service.send(stream_id, frame(3000, 4000))
    assert service.model(stream_id) == expected((3000, 4000), spec=spec)


def test_a_retune_goes_to_and_from_auto_and_back_to_a_default(service, stream):
    online = st.create(SPEC)
    there = {"forgetting": "auto", "noise_ratio": "auto", "least_change": 0.3}
    back = {"forgetting": 0.999, "noise_ratio": 1.0, "least_change": 0.05}
    for start, changes in ((0, there), (2000, back)):
        service.send(stream, frame(start, start + 2000))
        feed(online, start, start + 2000).retune(**changes)
        status = service.call("PATCH", f"streams/{stream}", {"model": changes})
        assert status["model"] == online.spec.model_dump(mode="json")
    service.send(stream, frame(4000, 5000))
    assert service.model(stream) == feed(online, 4000, 5000).model().to_dict()
    for field, value in (("taps", "auto"), ("reach", 100)):
        refused = service.call("PATCH", f"streams/{stream}", {"model": {field: value}}, expect=422)
        assert f"{field} cannot change" in refused["error"]


def test_a_stream_that_learns_its_kind_is_retuned_and_stays_what_it_is(service, stream_id):
    path = f"streams/{stream_id}"
    service.create(stream_id, AUTO)
    for changes in ({"forgetting": 0.99, "units": ["V", "A"]}, {"forgetting": "auto", "units": []}):
        status = service.call("PATCH", path, {"model": changes})
        assert st.parse_spec(status["model"]) == st.parse_spec(AUTO | changes)
    for changes, cause in (
        ({"degree": 2}, "degree cannot change"),
        ({"auto": False}, "auto cannot change"),
        ({"noise_ratio": 1}, 'only in a stream of kind "fir"'),
    ):
        assert cause in service.call("PATCH", path, {"model": changes}, expect=422)["error"]
    for other in ({"kind": "narmax"}, AUTO | {"kind": "narmax"}, AUTO | {"kind": "fir"}):
        assert "kind left to be learnt" in service.call("PUT", path, {"model": other}, expect=409)["error"]


def test_an_automatic_fit_takes_its_inputs_from_the_data_and_says_what_it_chose(embedded, stream_id):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(600, 2))
    y = lfilter([0, 1], [1, -0.9], u @ [1, -2] + 0.01 * rng.normal(size=600))
    job = ended(embedded, embedded.call("POST", "fits", {"model": AUTO, "u": u.tolist(), "y": y.tolist()}))
    assert job["state"] == "done", job["error"]
    assert "lags" in job["choices"]
    assert job["free_run_share"] < 0.05 < 0.9 < job["input_gain"]
    restore, given = {"snapshot": job["snapshot"]}, AUTO | {"inputs": 2}
    embedded.create(stream_id, given)
    assert embedded.call("POST", f"streams/{stream_id}/restore", restore)["model"] == given
    assert embedded.model(stream_id)["terms"]["u2[k-1]"] == pytest.approx(-2, abs=0.01)
    embedded.create(f"{stream_id}-one", AUTO)
    assert (
        "inputs 1, not 2" in embedded.call("POST", f"streams/{stream_id}-one/restore", restore, 409)["error"]
    )


def test_snapshots_pass_between_automatic_and_pinned_streams(service, stream_id):
    def restore(name, snapshot, expect=None):
        return service.call("POST", f"streams/{name}/restore", {"snapshot": snapshot}, expect)

    given = service.create(stream_id, AUTO)["model"]
    service.send(stream_id, frame(0, 3000))
    snapshot = service.call("POST", f"streams/{stream_id}/snapshots")["id"]
    frozen = service.call("GET", f"snapshots/{snapshot}")
    service.send(stream_id, frame(3000, 4000))
    assert restore(stream_id, snapshot)["model"] == given
    service.send(stream_id, frame(5000, 6000))
    assert service.model(stream_id) == expected((0, 3000), (5000, 6000), spec=AUTO)

    pinned, short, warm = (f"{stream_id}-{name}" for name in ("pinned", "short", "warm"))
    service.create(pinned, frozen["spec"])
    assert restore(pinned, snapshot)["model"] == frozen["spec"]
    assert restore(stream_id, service.call("POST", f"streams/{pinned}/snapshots")["id"])["model"] == given
    for status in (201, 200):
        service.call("PUT", f"streams/{warm}", {"model": AUTO, "warm_start": snapshot}, expect=status)
    for name in (pinned, stream_id, warm):
        assert service.model(name)["terms"] == pytest.approx(frozen["terms"])
    service.create(short, {"kind": "fir", "taps": 8})
    assert "u[k-26]" in restore(short, snapshot, 409)["error"]


@pytest.mark.parametrize("spec", [AUTO, {"auto": True, "taps": 32}])
def test_a_stream_that_is_restored_from_its_fit_stays_automatic(embedded, stream_id, spec):
    given = embedded.create(stream_id, spec)["model"]
    embedded.send(stream_id, frame(0, 4000))
    job = ended(embedded, embedded.call("POST", "fits", {"stream": stream_id}))
    assert job["state"] == "done", job["error"]
    assert job["notices"] == embedded.call("GET", f"snapshots/{job['snapshot']}")["notices"]
    assert (
        embedded.call("POST", f"streams/{stream_id}/restore", {"snapshot": job["snapshot"]})["model"] == given
    )
    assert distance(embedded.model(stream_id)["terms"], TRUE) < 0.01


def test_the_file_declares_an_automatic_stream_and_retunes_it_to_match(tmp_path):
    config = tmp_path / "streams.toml"
    config.write_text("[streams.a]\nmodel = { auto = true, forgetting = 0.99, least_change = 0.2 }\n")
    with Service(tmp_path, config=config) as service:
        service.send("a", frame(0, 1000))
        assert service.status("a")["model"]["least_change"] == 0.2
        service.stop()
        config.write_text("[streams.a]\nmodel = { auto = true }\n")
        status = service.start().status("a")
        assert (status["model"], status["samples"]) == (st.parse_spec(AUTO).model_dump(mode="json"), 1000)


def test_a_thousand_automatic_streams_fit_the_default_limits():
    resources = SharedResources(Settings())
    for number in range(1000):
        resources.reserve(str(number), st.parse_spec(AUTO))
    resources.workers.close()
    assert 1000 * st.memory_needed(AUTO) == sum(resources.memory.values()) <= Settings().max_memory_bytes


@pytest.mark.parametrize("checkpoint_bytes", [50_000, 10**9])
def test_automatic_and_dense_streams_with_a_short_gap_outlive_a_kill(tmp_path, checkpoint_bytes):
    sparse, dense = (np.column_stack(fir_run(12_000, taps=taps)) for taps in (ECHOES, room(300)))
    cases = {"auto": (AUTO, sparse), "dense": ({"kind": "fir", "taps": 300}, dense), "both": (AUTO, dense)}
    with Service(tmp_path, checkpoint_bytes=checkpoint_bytes) as service:
        filters = {}
        for name, (spec, rows) in cases.items():
            service.create(name, spec)
            for start in (*range(0, 8000, 1000), 8003):
                service.send(name, encode_binary(Block(rows[start : start + 1000], start)))
            filters[name] = online = st.create(spec)
            online.update(*rows[:8000].T)
            online.gap(3)
            online.update(*rows[8003:9003].T)
            assert service.model(name) == online.model().to_dict()
        service.kill()
        service.start()
        for name, (_, rows) in cases.items():
            with service.socket(name) as socket:
                socket.send(encode_binary(Block(rows[8003:], 8003)))
                await_samples(socket, len(rows) - 3)
            filters[name].update(*rows[9003:].T)
            assert service.model(name) == filters[name].model().to_dict()
            assert [(event["sample"], event["length"]) for event in events(service, name, "gap")] == [
                (8000, 3)
            ]
        assert service.status("dense")["active"] > 250


def test_a_join_by_sequence_passes_on_the_length_of_a_gap(tmp_path, broker):
    mapping = {"u": {"topic": "u", "path": "v"}, "y": {"topic": "y", "path": "v"}, "seq": "n"}
    with Service(tmp_path, mqtt=broker.url) as service, broker.peer() as peer:
        service.call("PUT", "streams/a", {"model": SPEC, "mqtt": mapping})
        for number in (10, 11, 14, 15):
            for topic in "uy":
                peer.publish(topic, json.dumps({"n": number, "v": number}))
        eventually(lambda: service.status("a")["samples"] == 4)
        assert [(event["sample"], event["length"]) for event in events(service, "a", "gap")] == [(2, 2)]


def test_notices_are_in_the_status_the_model_and_the_metrics(embedded, stream_id):
    u, y = fir_run(8000)
    assert embedded.create(stream_id, AUTO)["notices"] == {}
    embedded.send(stream_id, {"u": u[:-400].tolist(), "y": y[400:].tolist()})
    notices = embedded.status(stream_id)["notices"]
    assert "y_leads_u" in notices
    assert embedded.model(stream_id)["notices"] == notices
    assert (
        f'sparsetap_notice{{code="y_leads_u",stream="{stream_id}"}} 1' in embedded.http.get("/metrics").text
    )
    assert embedded.call("POST", f"streams/{stream_id}/reset")["notices"] == {}


def test_a_long_response_goes_out_whole_and_is_kept_in_part(tmp_path, broker):
    u, y = fir_run(80_000, taps=room(1500), noise=0.1)
    y[50_000:] *= 1.3
    with Service(tmp_path, mqtt=broker.url) as service, broker.peer("sparsetap/a/model") as peer:
        service.create("a", {"kind": "fir", "taps": 1500, "forgetting": "auto", "noise_ratio": None})
        service.send("a", encode_binary(Block(np.column_stack([u, y]))))
        assert peer.until(lambda model: model["samples"] == len(y)) == service.model("a")
        change = events(service, "a", "change")[0]
        assert change["sample"] >= 50_000
        assert change["size"] > 0.05
        assert len(change["before"]) == excerpts.EVENT_TERMS + 1
        assert change["omitted"]["before"] > 1000
        past = service.call("GET", "streams/a/history")["history"][-1]
        assert len(past["terms"]) == len(past["errors"]) == excerpts.PAST_TAPS + 1
        assert past["omitted"] > 0


def test_a_change_keeps_its_largest_terms_and_moves():
    before = {f"u[k-{lag}]": float(lag) for lag in range(1, 1001)}
    shifted = {name: (value, value + 1 / value) for name, value in before.items()}
    change = st.Change(7, {"u[k]": 1.0}, {}, shifted, before | {"1": 1e-9})
    change.size = 0.25
    event, most = excerpts.change_event(change), excerpts.EVENT_TERMS
    assert (event["size"], event["appeared"]) == (0.25, {"u[k]": 1.0})
    assert list(event["before"]) == [*list(before)[-most:], "1"]
    assert list(event["shifted"]) == list(before)[:most]
    assert event["omitted"] == {"shifted": 1000 - most, "before": 1000 - most}


def test_the_openapi_leads_with_an_automatic_spec_and_has_notices(embedded):
    schemas = embedded.http.get("/openapi.json").json()["components"]["schemas"]
    assert schemas["NewStream"]["examples"][0] == {"model": AUTO}
    assert all("notices" in schemas[name]["properties"] for name in ("Status", "Model", "Fit"))
