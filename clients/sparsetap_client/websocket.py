"""A WebSocket to the service, with failures turned into the client's errors."""

import logging
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import connect

from .answers import Json, parse_answer
from .errors import Unreachable

MAX_ANSWER_BYTES = 16 * 2**20
"""Several times the JSON of the largest model."""
CLOSE_TIMEOUT = 2.0
"""Seconds to wait for a goodbye. Nothing depends on it, and Ctrl-C should be quick."""
SILENCE = 3.0
"""Seconds after which an instance is left for another, if the client knows of several."""
_UNHEARD = logging.getLogger(__name__)
"""websockets logs a traceback for a lost connection, which here is mended or raised."""
_UNHEARD.addHandler(logging.NullHandler())
_UNHEARD.propagate = False
# Samples hardly compress, and trying to costs most of the throughput.
OPTIONS: dict[str, Any] = {
    "compression": None,
    "close_timeout": CLOSE_TIMEOUT,
    "max_size": MAX_ANSWER_BYTES,
    "proxy": None,
    "logger": _UNHEARD,
}


def options(timeout: float, has_spares: bool) -> dict[str, Any]:
    impatient = {"open_timeout": SILENCE, "ping_interval": SILENCE / 3, "ping_timeout": SILENCE}
    return OPTIONS | (impatient if has_spares else {"open_timeout": timeout})


class WebSocketLink:
    def __init__(self, url: str, timeout: float, headers: dict[str, str], has_spares: bool = False) -> None:
        self._opened = ExitStack()
        with translated():
            opening = connect(url, additional_headers=headers, **options(timeout, has_spares))
            self._socket = self._opened.enter_context(opening)
            if has_spares and hasattr(socket, "TCP_USER_TIMEOUT"):  # No ping gets past a send that is stuck.
                self._socket.socket.setsockopt(
                    socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(1000 * SILENCE)
                )

    def send(self, payload: bytes) -> None:
        with translated():
            self._socket.send(payload)

    def message(self, timeout: float | None) -> str | bytes | None:
        with translated():
            try:
                received: str | bytes = self._socket.recv(timeout)
            except TimeoutError:
                return None
        return received

    def answer(self, timeout: float | None) -> Json | None:
        message = self.message(timeout)
        return None if message is None else parse_answer(message)

    def receive(self, timeout: float) -> int | None:
        answer = self.answer(timeout)
        return None if answer is None else int(answer["samples"])

    def close(self) -> None:
        self._opened.close()


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except ConnectionClosed as error:
        reason = error.rcvd.reason if error.rcvd else ""
        raise Unreachable("the connection to the service ended" + f": {reason}" * bool(reason)) from None
    except (OSError, WebSocketException) as error:
        if isinstance(error, InvalidStatus):
            parse_answer(error.response.body or b"", error.response.status_code)
        raise Unreachable(f"no WebSocket connection to the service: {error}") from None
