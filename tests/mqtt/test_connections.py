"""The ways to a broker, and the status that the service leaves there."""

import asyncio
import socket
import subprocess

import pytest
from paho.mqtt.client import MQTT_ERR_CONN_LOST

from sparsetap_client import MqttSender
from sparsetap_service.ingest.mqtt.link import connect
from sparsetap_service.settings import Settings, parse_broker
from tests.service.helpers import ROWS, SPEC, expected, frame
from tests.support.brokers import Bridged, Line
from tests.support.servers import EVERY_BROKER, HOST, PATIENCE, Mosquitto, eventually, free_port, require_tool


def websocket_listener(port):
    return f"listener {port} {HOST}", "protocol websockets", "socket_domain ipv4"


@EVERY_BROKER
def test_the_status_follows_the_connection(tmp_path, broker):
    with (
        broker.peer("sparsetap/status") as watcher,
        Line(broker) as line,
        Bridged(tmp_path, line.url) as service,
    ):
        assert watcher.inbox.get(timeout=PATIENCE).payload == broker.retained("sparsetap/status") == b"online"
        line.cut()
        while watcher.inbox.get(timeout=PATIENCE).payload != b"offline":  # The will.
            pass
        eventually(lambda: broker.retained("sparsetap/status") == b"online")
        service.stop()
        eventually(lambda: broker.retained("sparsetap/status") == b"offline")


@EVERY_BROKER
def test_mapped_topics_are_kept_for_a_service_that_is_away(tmp_path, broker):
    with Bridged(tmp_path, broker.url) as service, broker.peer() as peer:
        u, y = ({"topic": topic, "path": "v"} for topic in ("rig/in", "rig/out"))
        service.create("a", SPEC, {"u": u, "y": y, "seq": "n"})
        service.stop()
        for column, topic in enumerate(("rig/in", "rig/out")):
            peer.publish_all(topic, [f'{{"n": {n}, "v": {ROWS[n, column]}}}' for n in range(50)])
        service.start().await_samples("a", 50)
        assert service.model("a") == expected((0, 50))


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_the_service_and_a_sender_over_websockets(tmp_path, version):
    url = f"ws://{HOST}:{(port := free_port())}"
    with (
        Mosquitto(tmp_path / "broker", *websocket_listener(port)) as broker,
        Bridged(tmp_path, url, mqtt_version=version) as service,
    ):
        service.create("a", SPEC)
        assert broker.retained("sparsetap/a/model")
        with MqttSender(f"{url}/mqtt", "a", batch=100) as sender:
            sender.send(*ROWS[:5000].T)
            sender.flush()
            assert sender.model == expected((0, 5000))


def test_a_packet_larger_than_the_sockets_buffer_crosses_a_websocket(tmp_path):
    payload, port = bytes(range(256)) * 2000, free_port()

    async def echo():
        async with connect(parse_broker(f"ws://{HOST}:{port}"), "tester", Settings()) as link:
            link._paho.socket()._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            await link.subscribe("t")
            await link.publish("t", payload, 1, False)
            return (await link.receive(1))[0].payload

    with Mosquitto(tmp_path / "broker", *websocket_listener(port)):
        assert asyncio.run(asyncio.wait_for(echo(), PATIENCE)) == payload


def test_a_socket_that_closes_with_a_write_pending_is_left_alone(broker, caplog):
    async def close_early():
        async with connect(parse_broker(broker.url), "tester", Settings()) as link:
            link.unsubscribe_soon("t")
            link._paho._loop_rc_handle(MQTT_ERR_CONN_LOST)
            await asyncio.sleep(0)
            return link.lost

    assert asyncio.run(close_early()) == "the connection was lost"
    assert not caplog.records


@pytest.mark.parametrize("scheme", ["mqtts", "wss"])
def test_a_broker_that_asks_for_a_client_certificate(tmp_path, scheme):
    def certify(name):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        key, certificate, both = (tmp_path / f"{name}.{part}" for part in ("key", "crt", "pem"))
        files = ["-addext", f"subjectAltName=IP:{HOST}", "-keyout", key, "-out", certificate]
        subprocess.run([require_tool("openssl"), *request.split(), *files], check=True, capture_output=True)
        both.write_text(certificate.read_text() + key.read_text())
        return key, certificate, both

    (key, certificate, _), (_, trusted, own), (*_, stranger) = map(certify, ("broker", "service", "stranger"))
    port = free_port()
    listener = websocket_listener(port) if scheme == "wss" else [f"listener {port} {HOST}"]
    guard = [f"certfile {certificate}", f"keyfile {key}", f"cafile {trusted}", "require_certificate true"]
    with Mosquitto(tmp_path / "broker", *listener, *guard) as broker, broker.peer() as peer:
        url = f"{scheme}://{HOST}:{port}"
        for shown in (None, stranger):
            with Bridged(tmp_path, url, mqtt_ca=certificate, mqtt_certificate=shown) as service:
                assert not service.bridge.connected
        with Bridged(tmp_path, url, mqtt_ca=certificate, mqtt_certificate=own) as service:
            service.create("a", SPEC)
            peer.publish("sparsetap/a/samples", frame(0, 5000))
            assert service.await_samples("a", 5000)["samples"] == 5000
