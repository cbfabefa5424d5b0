"""What holds for the body of every request."""

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..errors import TooLarge

_JSON = (b"content-type", b"application/json")
_DISCARDED = 4
"""Up to this many times the limit is read and dropped, since a sender hears no answer while it is writing."""


class Bodies:
    """Limits the size, and ignores the declared type: `curl -d` and many devices declare the wrong one."""

    def __init__(self, app: ASGIApp, limit: int, uploads: dict[str, int]) -> None:
        self._app, self._limit, self._uploads = app, limit, uploads

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        scope["headers"] = [*(header for header in scope["headers"] if header[0] != _JSON[0]), _JSON]
        size, limit = 0, self._uploads.get(scope["path"], self._limit)
        setting = "UPLOAD" if scope["path"] in self._uploads else "MESSAGE"

        async def limited() -> Message:
            nonlocal size
            while True:
                message = await receive()
                size += len(message.get("body", b""))
                if size <= limit:
                    return message
                if size > _DISCARDED * limit or not message.get("more_body"):
                    # FastAPI hides any other kind of exception raised while it reads a body.
                    raise HTTPException(TooLarge.status, str(TooLarge.over(limit, setting)))

        await self._app(scope, limited, send)
