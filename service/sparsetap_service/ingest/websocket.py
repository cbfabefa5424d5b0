"""The two WebSockets of a stream: samples in, and models out."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

import orjson
from starlette import status
from starlette.responses import JSONResponse
from starlette.websockets import WebSocket, WebSocketDisconnect

from ..errors import Conflict, Invalid, ServiceError, Unavailable
from ..streams.hub import Hub, Ticket
from ..tasks import first_of

BURST = 256
"""Messages taken in a row. Reading from a full buffer never yields to other connections by itself."""


async def take_samples(socket: WebSocket, hub: Hub, stream: str) -> None:
    intake = _Intake(socket, hub, stream)
    await _converse(socket, hub, stream, intake.receive, intake.acknowledge)


async def give_updates(socket: WebSocket, hub: Hub, stream: str, interval: float) -> None:
    async def push() -> None:
        # Nothing is queued: a reader that falls behind gets whatever is newest when it can take more.
        sent: object = None
        version, (cursor, _) = 0, await hub.reports.news(stream, None)
        while True:
            version, model = await hub.next_model(stream, version)
            if model != sent:  # An event wakes this too.
                await _say(socket, {"type": "model", "model": (sent := model)})
            cursor, events = await hub.reports.news(stream, cursor)
            for event in events:
                await _say(socket, {"type": "event", "event": event})
            await asyncio.sleep(interval)

    async def until_closed() -> None:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass

    await _converse(socket, hub, stream, push, until_closed)


class _Intake:
    """Reads ahead of the disk, so that one commit and one answer cover many messages."""

    def __init__(self, socket: WebSocket, hub: Hub, stream: str) -> None:
        self._socket, self._hub, self._stream = socket, hub, stream
        self._ticket: Ticket | None = None
        self._owed = asyncio.Event()
        self._answering = asyncio.Lock()

    async def receive(self) -> None:
        while True:
            for _ in range(BURST):
                message = await self._socket.receive()
                if message["type"] == "websocket.disconnect":
                    return
                payload = message.get("text") or message.get("bytes") or b""
                try:
                    self._ticket = await self._hub.submit(self._stream, payload, self._ticket)
                    self._owed.set()
                except (Invalid, Conflict) as error:
                    await self._answer()  # Answers keep the order of the messages.
                    await _say(self._socket, {"error": str(error)})
            await asyncio.sleep(0)

    async def acknowledge(self) -> None:
        while await self._owed.wait():
            await self._answer()

    async def _answer(self) -> None:
        async with self._answering:
            if self._owed.is_set() and self._ticket:
                self._owed.clear()
                await _say(self._socket, {"samples": await self._hub.confirm(self._stream, self._ticket)})


async def _converse(
    socket: WebSocket, hub: Hub, stream: str, *parts: Callable[[], Coroutine[Any, Any, None]]
) -> None:
    """Accept the connection if the stream exists, and run `parts` until one ends."""
    try:
        await hub.status(stream, catch_up=False)
    except ServiceError as error:
        await socket.send_denial_response(JSONResponse({"error": str(error)}, error.status))
        return
    await socket.accept()
    try:
        await first_of(*(part() for part in parts))
    except ServiceError as error:
        later = isinstance(error, Unavailable)
        await _say(socket, {"error": str(error)} | ({"retry": True} if later else {}))
        with suppress(WebSocketDisconnect, RuntimeError):
            await socket.close(status.WS_1013_TRY_AGAIN_LATER if later else status.WS_1008_POLICY_VIOLATION)


async def _say(socket: WebSocket, message: dict[str, Any]) -> None:
    # A peer may leave without reading its answers. What it sent before is still to be taken.
    with suppress(WebSocketDisconnect, RuntimeError):
        await socket.send_text(orjson.dumps(message).decode())
