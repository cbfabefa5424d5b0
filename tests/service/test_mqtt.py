import asyncio
import queue
import resource
import time

import pytest

from sparsetap_client.wire import encode_json
from sparsetap_service.ingest.mqtt import link as mqtt_link
from sparsetap_service.settings import Settings, parse_broker
from tests.service.helpers import SPEC, block, expected, frame, hear, numbered
from tests.support.servers import EVERY_BROKER, PATIENCE, Aedes, Mosquitto, Service, eventually

INTERVAL = 0.1
SAMPLES, MODEL = "sparsetap/a/samples", "sparsetap/a/model"


@pytest.fixture
def bridged(tmp_path, broker):
    with Service(tmp_path, mqtt=broker.url, mqtt_interval=INTERVAL) as running:
        running.create("a", SPEC)
        yield running
        assert "Traceback" not in running.log, running.log


def publish_all(peer, messages, topic=SAMPLES):
    peer.publish_all(topic, messages)


def model_of(peer, samples):
    return peer.until(lambda model: model and model["samples"] >= samples)


@EVERY_BROKER
def test_samples_in_and_models_errors_and_deletions_out(bridged, broker):
    with broker.peer(MODEL) as models, broker.peer("sparsetap/+/errors") as peer:
        assert models.until() == expected()
        began, published = time.monotonic(), []
        publish_all(peer, [encode_json(block(at, at + 10)) for at in range(0, 1000, 10)])
        # More bad messages than the broker has in flight: it would stall if they went unacknowledged.
        publish_all(peer, [b'{"u": "high", "y": 1}'] * 30)
        publish_all(peer, numbered(1000, 8000, 10))
        models.until(lambda model: published.append(model) or model["samples"] == 8000)
        assert published[-1] == expected((0, 8000))
        assert len(published) <= 2 + (time.monotonic() - began) / INTERVAL
        assert peer.until()["error"].startswith("u:")
        assert bridged.status("a")["rejected"] == 30
        peer.publish("sparsetap/nobody/samples", frame(0, 1))
        peer.until(lambda message: 'no stream "nobody"' in message["error"])

        with broker.peer(MODEL) as latecomer:
            assert latecomer.until() == published[-1]
        bridged.call("DELETE", "streams/a")
        assert models.until() is None
    with broker.peer(MODEL) as latecomer, pytest.raises(queue.Empty):
        latecomer.inbox.get(timeout=0.2)


@EVERY_BROKER
def test_a_kill_loses_nothing(bridged, broker):
    with broker.peer(MODEL) as peer:
        publish_all(peer, numbered(0, 10_000, 10))
        bridged.kill()
        publish_all(peer, numbered(10_000, 15_000, 10))
        bridged.start()
        assert model_of(peer, 15_000) == expected((0, 15_000))


@EVERY_BROKER
def test_an_orderly_restart_repeats_nothing_even_without_seq(bridged, broker):
    with broker.peer(MODEL) as peer:
        peer.publish(SAMPLES, frame(0, 10), retain=True)
        for at in range(10, 15_000, 10):
            last = peer.publish(SAMPLES, frame(at, at + 10))
        eventually(lambda: bridged.status("a")["samples"] > 100)
        assert bridged.stop() == 0
        last.wait_for_publish(PATIENCE)
        bridged.start()
        if isinstance(broker, Aedes):  # It would let a new message overtake those that it has queued.
            model_of(peer, 15_000)
        publish_all(peer, [frame(15_000, 15_010)])
        assert model_of(peer, 15_010) == expected((0, 15_010))
    assert bridged.model("a")["samples"] == 15_010


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to limit a process's files")
def test_every_door_waits_out_a_disk_that_takes_no_more(bridged, broker):
    _, most = resource.prlimit(bridged.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(bridged.process.pid, resource.RLIMIT_FSIZE, (10_000, most))
    assert "data folder" in bridged.send("a", frame(0, 100), expect=503)["error"]
    bridged.call("PATCH", "streams/a", {"paused": True}, expect=503)
    with bridged.socket("a") as socket:
        socket.send(frame(0, 100))
        assert "send again" in hear(socket)["error"]
    with broker.peer(MODEL) as peer:
        publish_all(peer, numbered(0, 5000, 50))
        eventually(lambda: "trying again" in bridged.log)
        assert bridged.model("a") == expected()
        resource.prlimit(bridged.process.pid, resource.RLIMIT_FSIZE, (most, most))
        assert model_of(peer, 5000) == expected((0, 5000))


def test_a_broker_that_is_away_at_first_and_restarts_later(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    url = broker.url.replace("//", "//user:hush@")
    with Service(tmp_path, mqtt=url, mqtt_prefix="plant/7", mqtt_interval=INTERVAL) as service:
        service.create("a", SPEC)
        for start in (0, 1000):
            eventually(lambda: service.http.get("/readyz").json() == {"ready": True, "mqtt_connected": False})
            with broker, broker.peer("plant/7/a/model") as peer:
                assert peer.until()["samples"] == start
                publish_all(peer, numbered(start, start + 1000, 100), "plant/7/a/samples")
                assert model_of(peer, start + 1000) == expected((0, start + 1000))
        assert "hush" not in service.log
        assert "Traceback" not in service.log, service.log


def test_a_deletion_reaches_the_broker_after_a_restart(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    with Service(tmp_path, mqtt=broker.url) as service:
        service.create("a", SPEC)
        service.call("DELETE", "streams/a")
        service.kill()
        with broker, broker.peer(MODEL) as peer:
            service.start()
            assert peer.until() is None


def test_the_link_acknowledges_only_when_told_and_bounds_its_inbox(broker, monkeypatch):
    monkeypatch.setattr(mqtt_link, "INBOX_BYTES", 10 * mqtt_link.MESSAGE_BYTES)

    async def converse(peer):
        async with mqtt_link.connect(parse_broker(broker.url), "tester", Settings()) as link:
            await link.subscribe("t")
            publish_all(peer, [b"first", b"second"], "t")
            first, _ = (await link.receive(1))[0], (await link.receive(1))[0]
            link.acknowledge(first.mid, first.qos)
            await link.subscribe("t")
        async with mqtt_link.connect(parse_broker(broker.url), "tester", Settings()) as link:
            assert ((await link.receive(1))[0]).payload == b"second"
            for number in range(200):
                peer.publish("t", str(number), qos=0)
            await asyncio.sleep(0.2)
            assert link._inbox.qsize() <= 10
            assert [int(((await link.receive(1))[0]).payload) for _ in range(200)] == list(range(200))

    with broker.peer() as peer:
        asyncio.run(asyncio.wait_for(converse(peer), PATIENCE))
