"""Who may call what. It runs before any route, for HTTP and WebSockets alike."""

import ipaddress
import logging
from secrets import compare_digest
from typing import Any
from urllib.parse import urlsplit

from pydantic import SecretStr
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from ..settings import Settings
from .refusals import describe, refusal

log = logging.getLogger(__name__)

HEALTH = ("/healthz", "/readyz")
PUBLIC = ("/", "/docs", "/openapi.json")
"""They hold no data, and a browser cannot send a token for them."""


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        problem = None
        if scope["type"] != "lifespan" and scope["path"] not in HEALTH:
            check = self._check_token if self._settings.token else self._check_site
            problem = check(HTTPConnection(scope))
        if problem is None:
            await self._app(scope, receive, _unframed(send) if scope.get("path") == "/docs" else send)
            return
        log.warning("denied %s: %s", describe(HTTPConnection(scope)), problem[1])
        response = refusal(*problem, {"WWW-Authenticate": "Bearer"} if problem[0] == 401 else None)
        if scope["type"] == "websocket":
            await WebSocket(scope, receive, send).send_denial_response(response)
        else:
            await response(scope, receive, send)

    def _check_token(self, call: HTTPConnection) -> tuple[int, str] | None:
        path, is_socket = call.scope["path"], call.scope["type"] == "websocket"
        if not is_socket and (path in PUBLIC or path.startswith("/static/")):
            return None
        scheme, _, given = call.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            # A browser cannot set headers on a WebSocket.
            given = call.query_params.get("token", "") if is_socket else ""
        if _matches(given, self._settings.token):
            return None
        if not _matches(given, self._settings.read_token):
            return (
                401,
                "the token is wrong" if given else 'this needs the header "Authorization: Bearer TOKEN"',
            )
        reads = (
            path.endswith(("/updates", "/outputs")) if is_socket else call.scope["method"] in ("GET", "HEAD")
        )
        return None if reads else (403, "this token may only read")

    def _check_site(self, call: HTTPConnection) -> tuple[int, str] | None:
        """Without a token, any page that the user opens could otherwise drive the service."""
        host, origin = call.headers.get("host", "").lower(), call.headers.get("origin")
        name = host.rpartition("]")[0].lstrip("[") or host.partition(":")[0]
        # An address cannot be rebound to this machine by somebody else's name server; a name can.
        if name not in ("", "localhost", *self._settings.allowed_hosts) and not _is_address(name):
            return 403, "this Host is not known; add it to SPARSETAP_ALLOWED_HOSTS, or use a token"
        if origin is not None and origin not in self._settings.allowed_origins and _site(origin) != host:
            return 403, "pages of other sites may not call this service; see SPARSETAP_ALLOWED_ORIGINS"
        return None


def _unframed(send: Send) -> Send:
    """No other page may frame its buttons."""

    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            MutableHeaders(scope=message)["Content-Security-Policy"] = "frame-ancestors 'none'"
        await send(message)

    return sending


def declare_token(openapi: dict[str, Any]) -> None:
    """Gives /docs its Authorize button, without which no route could be tried there."""
    openapi["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    openapi["security"] = [{"token": []}]


def _matches(given: str, token: SecretStr | None) -> bool:
    return token is not None and compare_digest(given.strip().encode(), token.get_secret_value().encode())


def _site(origin: str) -> str | None:
    try:
        return urlsplit(origin).netloc.lower() or None
    except ValueError:
        return None


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
