"""One connection to a broker. This is the only module that reaches into aiomqtt.

aiomqtt acknowledges a message on receipt and queues without limit. The paho client inside it can do better:
here a message is acknowledged when its receiver says so, and the socket is not read while too much waits.
aiomqtt also discards what the broker announces, and its reasons for a refusal. Here both are kept.
"""

import asyncio
import errno
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt import MqttError
from paho.mqtt.client import ConnectFlags, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from sparsetap_client.mqtt import keep_partial_writes

from ...settings import Broker, Settings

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
LARGEST_PACKET = 268_435_455
"""What MQTT itself allows."""
LOST = "the connection was lost"
TOPIC_BYTES = 65_535
SIZE_REASONS = ("Packet too large", "Implementation specific error")
"""Brokers give either for a payload over their limit."""
WILL_REASONS = ("Retain not supported", "Topic name invalid", "Packet too large")
"""For a refused connection, where the will may be the cause."""


class Forbidden(MqttError):
    """The broker refused a subscription or a publication, and the connection goes on."""

    @property
    def may_be_size(self) -> bool:
        return str(self) in SIZE_REASONS


class Declined(MqttError):
    """The broker refused the connection in a way that its will may have caused."""


class Limits(NamedTuple):
    """What an MQTT 5 broker announces. The defaults are what its silence means."""

    receive_maximum: int = 65_535
    maximum_packet_size: int = LARGEST_PACKET
    maximum_qos: int = 1
    retain_available: bool = True

    @classmethod
    def announced(cls, properties: Properties | None) -> "Limits":
        names = ("ReceiveMaximum", "MaximumPacketSize", "MaximumQoS", "RetainAvailable")
        return cls._make(
            getattr(properties, name, default) for name, default in zip(names, cls(), strict=True)
        )


class Link:
    """Acknowledgements belong to the link that received the message, and die with it."""

    def __init__(self, client: aiomqtt.Client, will: aiomqtt.Will | None) -> None:
        self._client, self._paho, self.will = client, client._client, will
        paho = self._paho
        paho.manual_ack_set(True)
        paho.on_connect, paho.on_disconnect = self._on_connect, self._on_disconnect
        paho.on_message = lambda _client, _data, message: self._arrive(message)
        paho.on_publish = lambda _client, _data, mid, reason, _more: self._answer(mid, reason)
        paho.on_subscribe = lambda _client, _data, mid, reasons, _more: self._answer(mid, reasons[0])
        paho.on_unsubscribe = lambda _client, _data, mid, _reasons, _more: self._answer(mid, None)
        self._loop = asyncio.get_running_loop()
        paho.on_socket_register_write = self._on_write_queued
        keep_partial_writes(paho)
        self.limits, self.session_present = Limits(), False
        self.lost: str | None = None
        """Why the connection has ended, once it has."""
        self.arrived = 0
        """The count of QoS 1 messages."""
        self._answers: dict[int | None, asyncio.Future[ReasonCode | None]] = {}
        self._ended = asyncio.Event()
        self._inbox: asyncio.Queue[MQTTMessage] = asyncio.Queue()
        self._waiting = 0
        self._paused = self._deaf = False

    def check(self) -> None:
        if self.lost:
            raise MqttError(self.lost)

    async def subscribe(self, topic: str, qos: int = 1) -> None:
        await self._until_answered(self._paho.subscribe(topic, qos=qos)[1])

    async def unsubscribe(self, topic: str) -> None:
        await self._until_answered(self._paho.unsubscribe(topic)[1])

    def unsubscribe_soon(self, topic: str) -> None:
        self._paho.unsubscribe(topic)

    async def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        await self._until_answered(self._paho.publish(topic, payload, qos, retain).mid)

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
        # aiomqtt's own reader, which runs until the connection is accepted, tells only aiomqtt of an error.
        self._client._disconnected.add_done_callback(lambda _: self._end(LOST))
        await self._ended.wait()
        self.check()

    async def _until_answered(self, mid: int | None) -> None:
        # No time limit: the answer may wait behind samples, and the keepalive finds a dead broker.
        self.check()
        self._answers[mid] = answer = asyncio.get_running_loop().create_future()
        try:
            reason = await answer
        finally:
            del self._answers[mid]
        if reason is not None and reason.is_failure:
            raise Forbidden(str(reason))

    def _answer(self, mid: int, reason: ReasonCode | None) -> None:
        if (answer := self._answers.get(mid)) and not answer.done():
            answer.set_result(reason)

    def _on_connect(
        self, paho: Any, data: Any, flags: ConnectFlags, reason: ReasonCode, properties: Properties | None
    ) -> None:
        self.limits, self.session_present = Limits.announced(properties), flags.session_present
        paho._keepalive = getattr(properties, "ServerKeepAlive", KEEPALIVE)  # paho 2.1 ignores it.
        if str(reason) in WILL_REASONS:
            self._decline(f"the broker refused the connection: {reason}")
        self._client._on_connect(paho, data, flags, reason, properties)

    def _on_disconnect(self, paho: Any, data: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        self._decline("the broker closed the connection without an answer; check TLS and the MQTT version")
        self._end(
            f"the broker ended the connection: {reason}" if flags.is_disconnect_packet_from_server else LOST
        )
        self._client._on_disconnect(paho, data, flags, reason, properties)

    def _decline(self, cause: str) -> None:
        if not self._client._connected.done():
            self._client._connected.set_exception(Declined(cause))

    def _end(self, cause: str) -> None:
        self.lost = self.lost or cause
        self._ended.set()
        for answer in self._answers.values():
            if not answer.done():
                answer.set_exception(MqttError(self.lost))

    def _take_leave(self) -> None:
        """A broker discards the will at an orderly end, so publish it here."""
        if (will := self.will) and not self.lost:
            self._paho.publish(
                will.topic, will.payload, will.qos, will.retain and self.limits.retain_available
            )

    def _arrive(self, message: MQTTMessage) -> None:
        self.arrived += message.qos > 0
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
        self._watch(self._loop.add_reader, self._read)
        self._loop.call_soon(self._read)

    def _on_write_queued(self, *_: Any) -> None:
        self._loop.call_soon_threadsafe(self._await_room)  # paho connects on another thread.

    def _await_room(self) -> None:
        if self._paho.want_write():
            self._watch(self._loop.add_writer, self._write)

    def _watch(self, add: Callable[[int, Callable[[], None]], None], callback: Callable[[], None]) -> None:
        """Unlike aiomqtt, it leaves alone a socket that has been closed or reset meanwhile."""
        if connection := self._paho.socket():
            try:
                add(connection.fileno(), callback)
            except RuntimeError:  # uvloop has seen a reset.
                self._break_off(LOST)

    def _break_off(self, cause: str) -> None:
        self._end(cause)
        if not self._client._disconnected.done():  # Or aiomqtt would wait for an orderly end.
            self._client._disconnected.set_exception(MqttError(cause))
        self._paho._sock_close()

    def _write(self) -> None:
        try:
            self._paho.loop_write()
        except Exception as error:
            self._break_off(f"{LOST}: {error}")

    def _read(self) -> None:
        try:
            for _ in range(PACKETS_A_READ):
                before = self._waiting
                if self._paused or self._paho.loop_read() or self._waiting == before:
                    break
            if (connection := self._paho.socket()) and _is_reset(connection):
                # uvloop will not call again, and what is unread may hold the broker's reason.
                while not (self._paused or self._paho.loop_read()):
                    pass
                self._break_off(LOST)
        except Exception as error:  # paho raises many kinds for a packet that it cannot parse.
            self._break_off(f"the broker's answer is malformed: {error}")
        connection = self._paho.socket()
        # TLS may hold decoded bytes that the event loop cannot see.
        if connection and hasattr(connection, "pending") and connection.pending() and not self._paused:
            self._loop.call_soon(self._read)


def _is_reset(connection: Any) -> bool:
    plain = getattr(connection, "_socket", connection)  # paho wraps a WebSocket's.
    return plain.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) in (errno.ECONNRESET, errno.EPIPE)


def _tls(settings: Settings) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=settings.mqtt_ca)
    if settings.mqtt_certificate:
        context.load_cert_chain(settings.mqtt_certificate)
    return context


def _session(settings: Settings, persistent: bool) -> dict[str, Any]:
    if settings.mqtt_version != "5":
        return {"clean_session": not persistent}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval, properties.ReceiveMaximum = (
        SESSION_SECONDS * persistent,
        RECEIVE_MAXIMUM,
    )
    # A broker drops a larger one in silence. Up to twice the limit it arrives, and its sender is told why it fails.
    properties.MaximumPacketSize = min(2 * settings.max_message_bytes + TOPIC_BYTES, LARGEST_PACKET)
    return {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": not persistent, "properties": properties}


@asynccontextmanager
async def connect(
    broker: Broker,
    client_id: str,
    settings: Settings,
    will: aiomqtt.Will | None = None,
    persistent: bool = True,
) -> AsyncIterator[Link]:
    """Join the session `client_id`. For a persistent one, the broker queues messages while nobody is there."""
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
        transport="websockets" if broker.websocket_path else "tcp",
        websocket_path=broker.websocket_path,
        will=will,
        **_session(settings, persistent),
    )
    link = Link(client, will)
    try:
        async with client:
            if not link._paused:
                link._resume()  # aiomqtt's own reader takes one packet for each pass of the event loop.
            try:
                yield link
            finally:
                link._take_leave()
    finally:
        # aiomqtt leaves the socket open when a broker accepts it and then says nothing.
        link._paho._sock_close()
        if client._disconnected.done() and not client._disconnected.cancelled():
            client._disconnected.exception()  # Or asyncio would log it as never seen.
