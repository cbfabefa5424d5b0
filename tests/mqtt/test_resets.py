"""uvloop stops watching a socket that has been reset, after one last call to its reader."""

import asyncio
import socket
import struct
import threading

import pytest
from aiomqtt import MqttError

from sparsetap_service.ingest.mqtt.link import KEEPALIVE, connect
from sparsetap_service.settings import Settings, parse_broker
from tests.support.servers import HOST

uvloop = pytest.importorskip("uvloop")

CONNACK, PINGRESP, MESSAGE = b"\x20\x02\x00\x00", b"\xd0\x00", b"\x32\x06\x00\x01t\x00\x01x"


def reset(peer):
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()


@pytest.mark.parametrize("unread", [PINGRESP, 200 * MESSAGE], ids=["an answer", "messages"])
def test_a_reset_behind_unread_packets_ends_the_link_at_once(unread, caplog):
    peers = []

    def accept():
        peers.append(peer := listener.accept()[0])
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.recv(4096)
        peer.sendall(CONNACK)

    async def main():
        broker = parse_broker(f"mqtt://{HOST}:{listener.getsockname()[1]}")
        async with connect(broker, "test", Settings(mqtt_version="3.1.1")) as link:
            await asyncio.sleep(0)
            peers[0].sendall(unread)
            reset(peers[0])
            with pytest.raises(MqttError, match="lost"):
                await asyncio.wait_for(link.until_lost(), KEEPALIVE / 3)
            link.acknowledge(1, 1)
            await asyncio.sleep(0)

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        uvloop.run(main())
    assert "Exception" not in caplog.text
