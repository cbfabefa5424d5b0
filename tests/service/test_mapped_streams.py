"""Mappings in a running service: trials, retained values, Sparkplug, notices and the rate."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from pysparkplug import NCmd

from sparsetap_client import Client
from tests.support.mappings import START
from tests.support.servers import PATIENCE, Mosquitto, Service, eventually
from tests.support.sparkplug import MAPPING, Node

FIR = {"kind": "fir", "taps": 4}


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mapped")
    with (
        Mosquitto(folder / "broker") as broker,
        Service(folder, mqtt=broker.url) as service,
        broker.peer() as peer,
    ):
        yield service, broker, peer
        assert "Traceback" not in service.log


def kepware(k):
    tags = [
        {"id": name, "v": k * gain, "q": True, "t": 1000 * (START + 2 * k)}
        for name, gain in (("Valve", 1), ("Flow", 2))
    ]
    return {"timestamp": 1000 * (START + 2 * k + 1), "values": tags}


def test_the_fields_of_some_payloads_make_a_mapping_whose_rows_are_shown(service):
    payloads = [("gateway", kepware(k)) for k in (0, 1, 2, 4)] + [("gateway", b"\xff")]
    with Client(service.url) as client:
        (topic,) = client.try_mapping(payloads=payloads)["topics"]
        assert (topic["format"], topic["period"], [each["time"] for each in topic["times"]]) == (
            "json",
            2,
            ["timestamp", "t"],
        )
        u, y = (field["source"] for field in topic["fields"])
        tried = client.try_mapping({"u": u, "y": y, "period": topic["period"]}, payloads=payloads)
    assert (tried["rows"], tried["gaps"]) == ([[0, 0], [1, 2], [2, 4], [4, 8]], [{"row": 3, "length": 1}])
    assert (tried["rejected"], tried["rejections"][0]["payload"]) == (1, "\\xff")
    bare = service.call(
        "POST", "mappings/try", {"payloads": [{"a": 1}], "mqtt": {"topic": "t", "u": "a", "y": "b"}}
    )
    assert 'no "b"' in bare["notices"]["mapping_path"]


def test_listening_needs_a_broker(service):
    assert "--mqtt" in service.call("POST", "mappings/try", {"topic": "#"}, expect=409)["error"]


def test_listening_is_bounded_and_leaves_the_services_own_session_alone(rig):
    service, _, peer = rig
    service.call("PUT", "streams/beside", {"model": FIR, "mqtt": {"topic": "live/a", "u": "u", "y": "y"}})
    peer.publish("live/kept", "21.5 °C", retain=True).wait_for_publish()
    with ThreadPoolExecutor(1) as pool:
        asked, sent = (
            pool.submit(
                service.call, "POST", "mappings/try", {"topic": "live/#", "seconds": 20, "messages": 4}
            ),
            [],
        )
        eventually(lambda: sent.append(peer.publish("live/a", '{"u": 1, "y": 2}')) or asked.done())
    tried = asked.result()
    assert (tried["messages"], tried["ended"]) == (4, "messages")
    assert [(t["topic"], t["retained"], t["fields"][0]["unit"]) for t in tried["topics"]] == [
        ("live/a", False, None),
        ("live/kept", True, "°C"),
    ]
    eventually(lambda: service.status("beside")["samples"] == len(sent))
    assert service.log.count("subscribed to") == 1

    peer.publish("large", "1" * 3_000_000, retain=True).wait_for_publish()
    assert service.call("POST", "mappings/try", {"topic": "large", "seconds": 20})["ended"] == "bytes"
    assert service.call("POST", "mappings/try", {"topic": "none", "seconds": 0.01})["ended"] == "seconds"
    for topic in ("a/#/b", "$share/group/live/a"):
        assert topic in service.call("POST", "mappings/try", {"topic": topic}, expect=422)["error"]


def test_only_so_many_listen_at_once(rig):
    service, _, peer = rig
    body = {"topic": "awaited", "seconds": 20, "messages": 1}
    with ThreadPoolExecutor(5) as pool:
        asked = [pool.submit(service.http.post, "/v1/mappings/try", json=body) for _ in range(5)]
        eventually(lambda: any(each.done() for each in asked))
        peer.publish("awaited", "1", retain=True)
    assert sorted(each.result().status_code for each in asked) == [200] * 4 + [409]


def test_a_retained_value_starts_every_hold_that_names_its_topic(rig):
    service, _, peer = rig
    peer.publish("pump", "ON", retain=True).wait_for_publish()
    mapping = {
        "u": {"topic": "pump"},
        "y": {"topic": "flow", "path": "v", "time": "t"},
        "join": "hold",
        "period": 1,
    }
    for name in ("first", "second"):
        service.call("PUT", f"streams/{name}", {"model": FIR, "mqtt": mapping})
    peer.publish_all("flow", [json.dumps({"v": k, "t": START + k}) for k in range(41)])
    for name in ("first", "second"):
        eventually(lambda name=name: service.status(name)["samples"] == 40)
        assert service.status(name)["unmatched"] == 0


def test_a_sparkplug_node_is_asked_for_the_birth_that_was_missed(rig):
    service, broker, peer = rig
    node = Node()
    node.births(0, Valve=1, Flow=0)
    service.call("PUT", "streams/plug", {"model": FIR, "mqtt": MAPPING | {"rebirth": True}})
    with broker.peer("spBv1.0/plant/NCMD/edge") as commands:
        peer.publish(*node.data(1, Flow=1)[0])
        command = commands.inbox.get(timeout=PATIENCE)
    (metric,) = NCmd.decode(command.payload).metrics
    assert (metric.name, metric.value, command.qos) == ("Node Control/Rebirth", True, 0)
    assert "sparkplug_birth" in service.status("plug")["notices"]
    messages = node.births(2, Valve=1, Flow=2)
    for k in range(3, 13):
        messages += node.data(k, "other", Flow=0) + node.data(k, Flow=k)
    for message in messages:
        peer.publish(*message)
    eventually(lambda: service.status("plug")["samples"] == 10)
    status = service.status("plug")
    assert (status["unmatched"], "sparkplug_birth" in status["notices"]) == (0, False)


def test_a_rejected_message_on_a_streams_own_topic_leaves_a_gap(rig):
    service, _, peer = rig
    service.create("own", FIR)
    peer.publish_all("sparsetap/own/samples", ['{"u": 1, "y": 2}', '{"u": 1, "y"', '{"u": 1, "y": 2}'])
    eventually(lambda: service.status("own")["samples"] == 2)
    assert service.status("own")["gaps"] == 1


def test_the_period_gives_the_rate_unless_the_spec_has_one(service, stream_id):
    def rate(period, **own):
        mapping = {"topic": "t", "u": "u", "y": "y", "period": period}
        status = service.call("PUT", f"streams/{stream_id}", {"model": FIR | own, "mqtt": mapping})
        assert service.model(stream_id)["spec"].get("rate") == status["model"].get("rate")
        return status["model"].get("rate")

    assert [rate(period) for period in (0.5, 0.5, 10, 10, None, 4)] == [2, 2, 0.1, 0.1, None, 0.25]
    service.call("DELETE", f"streams/{stream_id}")
    assert [rate(period, rate=8) for period in (0.5, 10)] == [8, 8]
