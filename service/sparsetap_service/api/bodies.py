"""What holds for the body of every request."""

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..errors import TooLarge

_JSON = (b"content-type", b"application/json")
_DISCARDED = 4
"""Up to this many times the limit is read and dropped, since a sender hears no answer while it is writing."""


class Bodies:
    """Limits the size, and ignores the declared type: `curl -d` and many devices declare the wrong one."""

    def __init__(self, app: ASGIApp, limit: int) -> None:
        self._app, self._limit = app, limit

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        scope["headers"] = [*(header for header in scope["headers"] if header[0] != _JSON[0]), _JSON]
        size = 0

        async def limited() -> Message:
            nonlocal size
            while True:
                message = await receive()
                size += len(message.get("body", b""))
                if size <= self._limit:
                    return message
                if size > _DISCARDED * self._limit or not message.get("more_body"):
                    # FastAPI hides any other kind of exception raised while it reads a body.
                    raise HTTPException(TooLarge.status, str(TooLarge.over(self._limit)))

        await self._app(scope, limited, send)
