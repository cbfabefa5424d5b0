"""Samples through an MQTT broker, acknowledged by the models that the service publishes.

A broker drops what its subscriber is too slow for, and tells the publisher that all is well. So the only
acknowledgement worth having is the count of samples in the stream's model.
"""

import functools
import queue
import socket
import threading
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit, urlunsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from .answers import Json, columns_of, dtype_of, parse_answer
from .errors import ClientError, NotFound, Refused, Unreachable
from .outbox import BATCH, Outbox
from .sender import TIMEOUT, Sender

PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
WINDOW = 500
"""Blocks on their way: half of the 1,000 that Mosquitto queues by default before it drops any."""
RETAINED_WAIT = 3.0
"""Seconds to wait for the retained model, which a broker sends on subscription if it has one."""


class MqttSender(Sender):
    """A sender to an existing stream through the broker at `mqtt[s]://[user:password@]host[:port]`.

    `ws[s]://host[:port][/path]` reaches it over a WebSocket, by default at `/mqtt`.
    """

    def __init__(
        self,
        url: str,
        stream: str,
        *,
        prefix: str = "sparsetap",
        batch: int = BATCH,
        window: int = WINDOW,
        timeout: float = TIMEOUT,
    ) -> None:
        if not stream or set(stream) & set("/+#\0") or set(prefix) & set("+#\0"):
            raise ValueError(f"the stream {stream!r} and the prefix {prefix!r} do not make an MQTT topic")
        self._open = functools.partial(MqttLink, url, f"{prefix}/{stream}")
        self._mqtt = link = self._open()
        try:
            stored = link.receive(min(timeout, RETAINED_WAIT))
            if stored is None:
                raise NotFound(
                    f"the broker has no model at {prefix}/{stream}/model: either the stream does not exist, "
                    "or the service is not connected to this broker"
                )
            spec = link.model["spec"]
            outbox = Outbox(stored, columns_of(spec), batch=batch, window=window, dtype=dtype_of(spec))
        except BaseException:
            link.close()
            raise
        super().__init__(link, outbox, timeout, self._open_again)

    def _open_again(self) -> "MqttLink":
        self._mqtt = link = self._open()
        # A broker that has restarted drops what comes before the service is back, which its model announces.
        if not link.await_model(RETAINED_WAIT):
            link.close()
            raise Unreachable("the service is not connected to the broker")
        return link

    @property
    def model(self) -> Json:
        """The last model received. After `flush` it includes every sample sent."""
        return self._mqtt.model


def keep_partial_writes(client: Any) -> None:
    """paho's WebSocket says 0 for a frame that is partly sent, and its client then forgets the packet."""
    send = client._sock_send

    def send_or_wait(data: bytes) -> int:
        if not (sent := send(data)):
            raise BlockingIOError
        return int(sent)

    client._sock_send = send_or_wait


class MqttLink:
    def __init__(self, url: str, topic: str) -> None:
        parts = urlsplit(url)
        if parts.scheme not in PORTS or not parts.hostname:
            raise ValueError(
                "a broker's address looks like mqtt://host:1883 or mqtts://user:password@host, or ws[s]://host/path"
            )
        port = parts.port or PORTS[parts.scheme]
        self._broker = f"the broker at {parts.hostname}:{port}"
        self._topic = topic
        self._latest: queue.Queue[bytes | ClientError] = queue.Queue(maxsize=1)
        self._failed, self._heard = False, threading.Event()
        self.model: Json = {}
        websocket = parts.scheme in ("ws", "wss")
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            transport="websockets" if websocket else "tcp",
            reconnect_on_failure=False,
        )
        if websocket:
            client.ws_set_options(urlunsplit(("", "", parts.path or "/mqtt", parts.query, "")))
            keep_partial_writes(client)
        if parts.username:
            client.username_pw_set(unquote(parts.username), unquote(parts.password or ""))
        if parts.scheme in ("mqtts", "wss"):
            client.tls_set()
        client.on_connect = self._on_connect
        client.on_message = lambda _client, _data, message: self._offer(bytes(message.payload))
        client.on_disconnect = lambda *_: self._offer(Unreachable(f"lost the connection to {self._broker}"))
        try:
            client.connect(parts.hostname, port)
        except OSError as error:
            raise Unreachable(f"cannot reach {self._broker}: {error.strerror or error}") from None
        if isinstance(connection := getattr(client.socket(), "_socket", client.socket()), socket.socket):
            # Nagle's algorithm would hold each message back for tens of milliseconds.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()

    def _on_connect(self, client: paho.Client, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._offer(Refused(f"{self._broker} refused the connection: {reason}"))
        else:
            client.subscribe(f"{self._topic}/model")

    def _offer(self, news: bytes | ClientError) -> None:
        """Keep only the newest model, or else the first failure. Runs on paho's thread."""
        if not self._failed:
            self._failed = isinstance(news, ClientError)
            with suppress(queue.Empty):
                self._latest.get_nowait()
            self._latest.put_nowait(news)
            self._heard.set()

    def await_model(self, timeout: float) -> bool:
        return self._heard.wait(timeout) and not self._failed

    def receive(self, timeout: float) -> int | None:
        try:
            news = self._latest.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(news, ClientError):
            raise news
        if not news:
            raise NotFound("the stream was deleted")
        model = parse_answer(news)
        if not isinstance(model.get("samples"), int) or not isinstance(model.get("spec"), dict):
            raise Refused(f"the message at {self._topic}/model is not a sparsetap model")
        self.model = model
        return int(model["samples"])

    def send(self, payload: bytes) -> None:
        if self._client.publish(f"{self._topic}/samples", payload, qos=1).rc:
            raise Unreachable(f"lost the connection to {self._broker}")

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()
