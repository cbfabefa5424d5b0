"""The WebSockets of a stream: samples in, and models and outputs out."""

import asyncio
import logging
from collections.abc import Coroutine
from contextlib import suppress
from itertools import zip_longest
from typing import Any, Literal

import orjson
from starlette import status
from starlette.responses import JSONResponse
from starlette.websockets import WebSocket, WebSocketDisconnect

from sparsetap_client.wire import decode_outputs, encode_outputs_json

from ..concurrency.tasks import first_of, pulse
from ..errors import NotFound, ServiceError, Unavailable
from ..streams.fleet import Fleet
from ..streams.hub import Hub
from ..streams.pipeline.admission import BATCH_BYTES, BURST, Envelope

log = logging.getLogger(__name__)

Form = Literal["json", "binary"]
"""Of a message of outputs."""
ENVELOPE_BYTES = 128
"""What a waiting message counts for beside its payload."""
TERM_SECONDS = 5e-5
"""The least pause after a model, for each of its terms: about ten times what it took to build and send."""


async def take_samples(socket: WebSocket, fleet: Fleet, stream: str, predictions: Form | None) -> None:
    if hub := await _accept(socket, fleet, stream):
        intake = _Intake(socket, hub, stream, predictions)
        await _converse(socket, intake.receive(), intake.store())


async def give_outputs(
    socket: WebSocket, fleet: Fleet, stream: str, form: Form, run: int | None, first: int | None
) -> None:
    """From sample `first` of `run` on. Without them, from the next sample that is stored."""

    async def push(hub: Hub, cursor: tuple[int, int]) -> None:
        while True:
            outputs = decode_outputs(message := await hub.outputs.follow(stream, cursor))
            if outputs.cursor != cursor or len(outputs.predicted):
                await _say_outputs(socket, message, form)
            cursor = outputs.cursor
            await asyncio.sleep(0)  # Sending to a quick reader never yields by itself.

    try:  # Before it is accepted, so that the reader gets every sample that is sent once it is connected.
        head = await fleet.of(stream).outputs.cursor(stream)
    except ServiceError as error:
        await _deny(socket, error)
        return
    await socket.accept()
    start = head[0] if run is None else run, head[1] if first is None else first
    await _converse(socket, push(fleet.of(stream), start), _until_closed(socket))


async def give_updates(socket: WebSocket, fleet: Fleet, stream: str, interval: float) -> None:
    async def push(hub: Hub) -> None:
        # Nothing is queued: a reader that falls behind gets whatever is newest when it can take more.
        sent: object = None
        version, (cursor, _) = 0, await hub.reports.news(stream, None)
        while True:
            version, model = await hub.reports.next_model(stream, version)
            if model != sent:  # An event wakes this too.
                await _say(socket, {"type": "model", "model": (sent := model)})
            cursor, events = await hub.reports.news(stream, cursor)
            for event in events:
                await _say(socket, {"type": "event", "event": event})
            await asyncio.sleep(max(interval, TERM_SECONDS * len(model["terms"])))

    if hub := await _accept(socket, fleet, stream):
        await _converse(socket, push(hub), _until_closed(socket))


class _Intake:
    """Reads ahead of the store, so that one commit and one answer cover many messages."""

    def __init__(self, socket: WebSocket, hub: Hub, stream: str, predictions: Form | None) -> None:
        self._socket, self._hub, self._stream, self._predictions = socket, hub, stream, predictions
        self._envelopes: list[Envelope] = []
        self._size, self._ended = 0, False
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()

    async def receive(self) -> None:
        while (message := await self._socket.receive())["type"] != "websocket.disconnect":
            payload = message.get("text") or message.get("bytes") or b""
            self._envelopes.append(Envelope(self._stream, payload))
            self._size += ENVELOPE_BYTES + len(payload)
            self._filled.set()
            if self._size >= BATCH_BYTES:
                await self._emptied.wait()
            elif len(self._envelopes) % BURST == 0:
                await asyncio.sleep(0)  # Reading from a full buffer never yields by itself.
        self._ended = True
        self._filled.set()
        await asyncio.Future()  # What the peer sent before it left is still to be stored.

    async def store(self) -> None:
        while self._envelopes or not self._ended:
            await self._filled.wait()
            self._filled.clear()
            envelopes, self._envelopes, self._size = self._envelopes, [], 0
            pulse(self._emptied)
            admit = self._hub.admission.predict if self._predictions else self._hub.admission.deliver
            outcomes = await admit(envelopes) if envelopes else []
            for outcome, following in zip_longest(outcomes, outcomes[1:]):
                if isinstance(outcome, NotFound):
                    raise outcome
                if isinstance(outcome, ServiceError):
                    log.warning('rejected a WebSocket message for stream "%s": %s', self._stream, outcome)
                    await _say(self._socket, {"error": str(outcome)})
                elif isinstance(outcome, bytes):
                    await _say_outputs(self._socket, outcome, self._predictions)
                elif not isinstance(following, int):
                    await _say(self._socket, {"samples": outcome})


async def _accept(socket: WebSocket, fleet: Fleet, stream: str) -> Hub | None:
    """Accept the connection if the stream exists, and return its hub."""
    try:
        await fleet.of(stream).status(stream, False)
    except ServiceError as error:
        await _deny(socket, error)
        return None
    await socket.accept()
    return fleet.of(stream)


async def _deny(socket: WebSocket, error: ServiceError) -> None:
    await socket.send_denial_response(JSONResponse({"error": str(error)}, error.status))


async def _until_closed(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass


async def _converse(socket: WebSocket, *parts: Coroutine[Any, Any, None]) -> None:
    """Run `parts` until one ends."""
    try:
        await first_of(*parts)
    except ServiceError as error:
        later = isinstance(error, Unavailable)
        await _say(socket, {"error": str(error)} | ({"retry": True} if later else {}))
        with suppress(WebSocketDisconnect, RuntimeError):
            await socket.close(status.WS_1013_TRY_AGAIN_LATER if later else status.WS_1008_POLICY_VIOLATION)


async def _say_outputs(socket: WebSocket, message: bytes, form: Form | None) -> None:
    with suppress(WebSocketDisconnect, RuntimeError):
        if form == "binary":
            await socket.send_bytes(message)
        else:
            await socket.send_text(encode_outputs_json(decode_outputs(message)).decode())


async def _say(socket: WebSocket, message: dict[str, Any]) -> None:
    # A peer may leave without reading its answers. What it sent before is still to be taken.
    with suppress(WebSocketDisconnect, RuntimeError):
        await socket.send_text(orjson.dumps(message).decode())
