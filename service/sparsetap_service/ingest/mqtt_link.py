"""One connection to a broker. This is the only module that reaches into aiomqtt.

aiomqtt acknowledges a message on receipt and queues without limit. The paho client inside it can do better:
here a message is acknowledged when its receiver says so, and the socket is not read while too much waits.
"""

import asyncio
import math
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import aiomqtt
from aiomqtt import MqttError
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..settings import Broker, Settings

TIMEOUT = 5.0
"""Seconds for the broker to accept a connection."""
KEEPALIVE = 30
SESSION_SECONDS, RECEIVE_MAXIMUM = 30 * 86_400, 1000
"""MQTT 5: how long the broker keeps the session, and how many messages may share a commit."""
INBOX_BYTES = 16 * 2**20
MESSAGE_BYTES = 1024
"""What a waiting message counts for beside its payload: about the size of its objects."""
PACKETS_A_READ = 64
"""Read before the event loop gets to do something else."""
IN_FLIGHT = 16
"""Publications that may await the broker's answer: within the 20 that brokers commonly allow."""


class Forbidden(MqttError):
    """The broker refused a subscription."""


class Link:
    """Acknowledgements belong to the link that received the message, and die with it."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._client, self._paho = client, client._client
        self._paho.manual_ack_set(True)
        self._paho.on_message = lambda _client, _data, message: self._arrive(message)
        self._paho.on_unsubscribe = None
        client.pending_calls_threshold = 2 * IN_FLIGHT
        self._inbox: asyncio.Queue[MQTTMessage] = asyncio.Queue()
        self._waiting = 0
        self._paused = self._deaf = False

    async def subscribe(self, topic: str) -> None:
        (granted,) = await self._client.subscribe(topic, qos=1, timeout=math.inf)
        if getattr(granted, "is_failure", False):
            raise Forbidden(f"the broker does not allow a subscription to {topic}")

    def unsubscribe(self, topic: str) -> None:
        self._paho.unsubscribe(topic)

    async def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        # No time limit: the answer may wait behind samples, and the keepalive finds a dead broker.
        await self._client.publish(topic, payload, qos=1, retain=retain, timeout=math.inf)

    async def receive(self, size: int) -> list[MQTTMessage]:
        """Wait for a message, and return it with those behind it, up to about `size` bytes."""
        messages = [await self._inbox.get()]
        taken = MESSAGE_BYTES + len(messages[0].payload)
        while taken < size and not self._inbox.empty():
            messages.append(self._inbox.get_nowait())
            taken += MESSAGE_BYTES + len(messages[-1].payload)
        self._waiting -= taken
        if self._paused and 2 * self._waiting < INBOX_BYTES:
            self._resume()
        return messages

    def acknowledge(self, mid: int, qos: int) -> None:
        self._paho.ack(mid, qos)

    def stop_receiving(self) -> None:
        """Drop messages from now on. The broker keeps them for the next connection."""
        self._deaf = True
        if self._paused:
            self._resume()

    async def until_lost(self) -> None:
        """Raises `MqttError` when the connection ends."""
        try:
            await anext(self._client.messages)  # Messages go to the inbox instead, so this only ever raises.
        except MqttError:
            raise MqttError("the connection was lost") from None

    def _arrive(self, message: MQTTMessage) -> None:
        if self._deaf:
            return
        self._inbox.put_nowait(message)
        self._waiting += MESSAGE_BYTES + len(message.payload)
        # The broker limits what is unacknowledged, but not at QoS 0, and not always exactly.
        if self._waiting >= INBOX_BYTES and (connection := self._paho.socket()):
            self._paused = True
            asyncio.get_running_loop().remove_reader(connection.fileno())

    def _resume(self) -> None:
        self._paused = False
        if connection := self._paho.socket():
            loop = asyncio.get_running_loop()
            loop.add_reader(connection.fileno(), self._read)
            loop.call_soon(self._read)

    def _read(self) -> None:
        for _ in range(PACKETS_A_READ):
            before = self._waiting
            if self._paused or self._paho.loop_read() or self._waiting == before:
                break
        connection = self._paho.socket()
        # TLS may hold decoded bytes that the event loop cannot see.
        if isinstance(connection, ssl.SSLSocket) and connection.pending() and not self._paused:
            asyncio.get_running_loop().call_soon(self._read)


def _tls(settings: Settings) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=settings.mqtt_ca)
    if settings.mqtt_certificate:
        context.load_cert_chain(settings.mqtt_certificate)
    return context


def _session(version: str) -> dict[str, Any]:
    if version != "5":
        return {"clean_session": False}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval, properties.ReceiveMaximum = SESSION_SECONDS, RECEIVE_MAXIMUM
    return {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": False, "properties": properties}


@asynccontextmanager
async def connect(broker: Broker, client_id: str, settings: Settings) -> AsyncIterator[Link]:
    """Join the persistent session `client_id`, for which the broker queues messages while nobody is there."""
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password.get_secret_value() if broker.password else None,
        identifier=client_id,
        keepalive=KEEPALIVE,
        timeout=TIMEOUT,
        tls_context=_tls(settings) if broker.tls else None,
        # With Nagle's algorithm every round trip would take tens of milliseconds.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **_session(settings.mqtt_version),
    )
    link = Link(client)
    try:
        async with client:
            if not link._paused:
                link._resume()  # aiomqtt's own reader takes one packet for each pass of the event loop.
            yield link
    finally:
        # aiomqtt leaves the socket open when a broker accepts it and then says nothing.
        link._paho._sock_close()
