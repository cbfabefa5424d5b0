"""Whatever a broker refuses of one stream, the others carry on."""

import numpy as np
import orjson
import pytest

import sparsetap as st
from sparsetap_service.errors import Invalid
from sparsetap_service.ingest.mqtt import refusals
from sparsetap_service.ingest.mqtt.abridge import abridge
from sparsetap_service.ingest.mqtt.link import Link
from sparsetap_service.mapping import spec as mappings
from sparsetap_service.streams.state import spec_checks
from tests.service.helpers import SPEC, expected, frame, numbered
from tests.support.brokers import Bridged, Line
from tests.support.servers import Mosquitto, eventually

VERSIONS = pytest.mark.parametrize("version", ["3.1.1", "5"])


def assert_served(service, broker, qos=1, prefix="sparsetap"):
    """A new stream takes samples and gives its model, on one unbroken connection."""
    eventually(lambda: service.bridge.connected)
    connections = broker.log.count(" as bridged ")
    with broker.peer(f"{prefix}/good/model") as peer:
        service.create("good", SPEC)
        for message in numbered(0, 200, 10):
            peer.publish(f"{prefix}/good/samples", message, qos)
        assert peer.until(lambda model: model["samples"] == 200) == expected((0, 200))
    assert broker.log.count(" as bridged ") == connections
    assert not any(code.startswith("mqtt") for code in service.status("good")["notices"])


def long_model(taps):
    values = np.random.default_rng(0).normal(size=taps)
    terms = {f"u[k-{lag}]": value for lag, value in enumerate(values.tolist()[1:], 1)}
    return st.create({"kind": "fir", "taps": taps}).model().to_dict() | {"terms": terms}


@VERSIONS
@pytest.mark.parametrize(
    ("setting", "logged"), [("retain_available false", "retains nothing"), ("max_qos 0", "has no QoS 1")]
)
def test_a_broker_without_retained_messages_or_qos_1(tmp_path, caplog, version, setting, logged):
    with (
        Mosquitto(tmp_path / "broker", setting) as broker,
        Bridged(tmp_path, broker.url, mqtt_version=version) as service,
    ):
        assert_served(service, broker, qos=0)
        assert logged in caplog.text
        assert version != "5" or "trying again" not in caplog.text


def test_no_more_publications_await_an_answer_than_the_broker_allows(tmp_path, monkeypatch):
    waiting, publish = [], Link.publish

    async def counting(link, *arguments):
        waiting.append(len(link._paho._out_messages) + 1)
        await publish(link, *arguments)

    monkeypatch.setattr(Link, "publish", counting)
    with (
        Mosquitto(tmp_path / "broker", "max_inflight_messages 2") as broker,
        Bridged(tmp_path, broker.url, mqtt_version="5") as service,
    ):
        for number in range(12):
            service.create(f"s{number}", SPEC)
        service.stop()
        waiting.clear()
        service.start()
        eventually(lambda: len(waiting) > 12)
        assert max(waiting) == 2


@VERSIONS
@pytest.mark.parametrize("topic", ["t/" * 300 + "x", "t/\ufdd0"], ids=["too deep", "non-character"])
def test_a_topic_that_ends_the_connection_is_set_aside(tmp_path, broker, caplog, version, topic):
    with Bridged(tmp_path, broker.url, mqtt_version=version) as service:
        service.create("odd", SPEC, {"topic": topic, "u": "u", "y": "y"})
        assert repr(topic) in service.notice("odd", "mqtt_subscription")
        assert f"the subscription to {topic!r} makes the broker end the connection" in caplog.text
        assert_served(service, broker)
        service.create("odd", SPEC, {"topic": "t", "u": "u", "y": "y"})
        eventually(lambda: "mqtt_subscription" not in service.status("odd")["notices"])


def test_what_was_set_aside_is_tried_again(monkeypatch):
    monkeypatch.setattr(refusals, "RETRY_SECONDS", 0)
    found, request = refusals.Refusals(), refusals.Request("subscription", "t")
    for alone in (False, False, False, True, True):  # Among others, it is never found guilty.
        assert not found.set_aside
        found.blame({request: refusals.Attempt(alone)})
    assert request in found.set_aside
    assert found.expire()
    assert not found.set_aside


def test_a_line_that_fails_again_and_again_sets_nothing_aside(tmp_path, broker):
    with Line(broker) as line, Bridged(tmp_path, line.url) as service:
        service.create("a", SPEC)
        with broker.peer("sparsetap/a/model") as peer:
            peer.until()
            for count in range(1, 5):
                requests = service.bridge._subscriptions._requests
                eventually(lambda requests=requests: not requests.unanswered)
                line.up = False
                peer.publish_all("sparsetap/a/samples", [frame(count - 1, count, count - 1)])
                eventually(lambda requests=requests: requests.unanswered)
                line.cut()
                peer.until(lambda model, count=count: model["samples"] == count)
        assert_served(service, broker)
        assert not service.bridge._refusals.notices


@pytest.mark.parametrize(
    ("setting", "version"),
    [("max_packet_size", "3.1.1"), ("max_packet_size", "5"), ("message_size_limit", "5")],
)
def test_a_model_that_is_too_large_is_abridged(tmp_path, caplog, setting, version):
    with (
        Mosquitto(tmp_path / "broker", f"{setting} 4000") as broker,
        Bridged(tmp_path, broker.url, mqtt_version=version) as service,
        broker.peer("sparsetap/long/model") as peer,
    ):
        start = long_model(400)
        service.create("long", start["spec"], warm_start=start)
        model, whole = peer.until(), service.model("long")
        assert len(model["terms"]) + model["omitted_terms"] == len(whole["terms"]) > len(model["terms"]) > 20
        assert "abridged" in service.notice("long", "mqtt_model")
        assert "'sparsetap/long/model' is abridged" in caplog.text
        assert_served(service, broker)


def test_an_abridged_model_fits_and_keeps_the_strongest_terms():
    whole = long_model(4000)
    by_size = sorted(whole["terms"], key=lambda name: -abs(whole["terms"][name]))
    for room in (1000, 20_000, 100_000):
        payload = abridge(orjson.dumps(whole), room)
        terms = st.Model.from_json(payload).terms
        assert len(payload) <= room
        assert len(terms) == len(by_size) or len(payload) > room - 40
        assert terms == pytest.approx(
            {name: whole["terms"][name] for name in by_size[: len(terms)]}, rel=1e-5
        )
    assert abridge(orjson.dumps(whole), 100) is None


def test_a_publication_that_an_access_rule_refuses_is_reported(tmp_path, caplog):
    (rules := tmp_path / "rules").write_text("topic readwrite sparsetap/good/#\ntopic sparsetap/status\n")
    with (
        Mosquitto(tmp_path / "broker", f"acl_file {rules}") as broker,
        Bridged(tmp_path, broker.url, mqtt_version="5") as service,
    ):
        service.create("secret", SPEC)
        assert "Not authorized" in service.notice("secret", "mqtt_model")
        assert "'sparsetap/secret/model' is refused" in caplog.text
        assert_served(service, broker)


def test_the_broker_keeps_back_a_packet_that_is_larger_than_announced(tmp_path, broker):
    with (
        Bridged(tmp_path, broker.url, mqtt_version="5", max_message_bytes=1024) as service,
        broker.peer() as peer,
    ):
        service.create("a", SPEC)
        peer.publish_all("sparsetap/a/samples", [frame(0, 10_000), frame(0, 100), frame(0, 10)])
        status = service.await_samples("a", 10)
        assert (status["samples"], status["rejected"]) == (10, 1)


def test_filters_that_are_no_longer_wanted_are_unsubscribed(tmp_path):
    with (
        Mosquitto(tmp_path / "broker", "log_type all") as broker,
        Bridged(tmp_path, broker.url, mqtt_prefix="old") as service,
    ):
        service.create("a", SPEC, {"topic": "first", "u": "u", "y": "y"})
        service.create("a", SPEC, {"topic": "second", "u": "u", "y": "y"})
        service.stop()
        service.settings["mqtt_prefix"] = "new"
        service.start()
        with broker.peer() as peer:
            for topic in ("old/a/samples", "first", "second"):
                peer.publish_all(topic, ['{"u": 1, "y": 2}'])
        service.await_samples("a", 1)
        sent = [line for line in broker.log.splitlines() if "Sending PUBLISH to bridged" in line]
        assert ["'second'" in line for line in sent] == [True]


def test_a_new_mapping_of_the_same_topic_takes_each_message_once(tmp_path, broker):
    with Bridged(tmp_path, broker.url) as service, broker.peer() as peer:
        for path in ("wrong", "y"):
            service.create("a", SPEC, {"topic": "t", "u": "u", "y": path})
        peer.publish("t", '{"u": 1, "y": 2}')
        assert service.await_samples("a", 1)["samples"] == 1


def test_a_shared_subscription_is_refused_and_a_stored_one_opens(tmp_path, broker, monkeypatch):
    mapping = {"topic": "$share/group/t", "u": "u", "y": "y"}
    with Bridged(tmp_path, broker.url) as service:
        with monkeypatch.context() as as_released:
            as_released.setattr(spec_checks, "is_shared", lambda _: False)
            service.create("old", SPEC, mapping)
        service.stop()
        service.start().create("old", SPEC, mapping)
        assert mappings.SHARED_ADVICE in service.notice("old", "mqtt_subscription")
        with pytest.raises(Invalid, match="shared subscription"):
            service.create("new", SPEC, mapping)
        assert_served(service, broker)


def test_rejected_messages_and_unknown_streams_are_logged_on_one_line_each(tmp_path, broker, caplog):
    with Bridged(tmp_path, broker.url) as service, broker.peer() as peer:
        service.create("a", SPEC)
        peer.publish("sparsetap/a/samples", '{"u": 1, "y": 2, "two\\nlines": 3}')
        peer.publish("sparsetap/no\u2028body/samples", frame(0, 1))
        eventually(lambda: 'stream "a" rejected' in caplog.text and "no such stream" in caplog.text)
    assert [len(message.splitlines()) for message in caplog.messages] == [1, 1]
