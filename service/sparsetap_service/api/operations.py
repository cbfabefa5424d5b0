"""Routes for whoever runs the service. Their docstrings appear in the OpenAPI."""

import asyncio
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

from .. import metrics
from ..errors import Unavailable
from ..runtime import Runtime
from .schemas import MAX_PAGE, Error


def routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/", include_in_schema=False)
    async def home() -> Response:
        return RedirectResponse("docs")

    @router.get("/healthz")
    async def alive() -> dict[str, bool]:
        """Answers as soon as the process listens."""
        return {"alive": True}

    @router.get("/readyz", responses={503: {"model": Error, "description": "Starting or stopping"}})
    async def ready() -> dict[str, bool | None]:
        """Ready once the filters are compiled, the streams recovered and a reachable broker subscribed to."""
        if reason := runtime.not_ready:
            raise Unavailable(reason)
        return {"ready": True, "mqtt_connected": runtime.mqtt_connected}

    @router.get("/metrics", response_class=PlainTextResponse)
    async def read_metrics() -> Response:
        """In the Prometheus text format."""
        statuses: list[dict[str, Any]] = []
        after: str | None = ""
        while after is not None and not runtime.hub.closed:
            page = await runtime.hub.statuses(after, MAX_PAGE)
            statuses, after = statuses + page["streams"], page["next"]
            await asyncio.sleep(0)  # Thousands of streams must not hold the event loop all at once.
        scrape = metrics.Scrape(statuses, not runtime.not_ready, runtime.mqtt_connected)
        return Response(await asyncio.to_thread(scrape.render), media_type=metrics.CONTENT_TYPE)

    return router
