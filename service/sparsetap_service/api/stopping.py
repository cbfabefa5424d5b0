"""Requests that are still under way when the time for a stop has run out."""

import asyncio
from collections.abc import Callable

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..errors import Unavailable
from .refusals import refusal

STOPPING = "the service is stopping; send again whatever was not acknowledged"


class Stopping:
    """uvicorn cancels such a request, and would then log a traceback and answer 500. This answers 503."""

    def __init__(self, app: ASGIApp, stopping: Callable[[], bool]) -> None:
        self._app, self._stopping = app, stopping

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answered = False

        async def noting(message: Message) -> None:
            nonlocal answered
            answered = True
            await send(message)

        try:
            await self._app(scope, receive, noting)
        except asyncio.CancelledError:
            if scope["type"] == "lifespan" or not self._stopping():
                raise
            # uvicorn has closed every WebSocket by now, even one that was not accepted yet.
            if scope["type"] == "http" and not answered:
                await refusal(Unavailable.status, STOPPING)(scope, receive, send)
