"""Routes for whoever runs the service. Their docstrings appear in the OpenAPI."""

import asyncio
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, PlainTextResponse

from .. import metrics
from ..errors import Unavailable
from ..runtime.base import Runtime
from .refusals import DOCUMENTED
from .schemas import Cluster, Error

WEB = Path(__file__).parent.parent / "web"
POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
"""The page loads nothing from elsewhere, and no other page may frame its buttons."""


def routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/", include_in_schema=False)
    async def home() -> Response:
        return FileResponse(WEB / "index.html", headers={"Content-Security-Policy": POLICY})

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

    @router.get("/v1/cluster", response_model=Cluster, responses=DOCUMENTED)
    async def get_cluster() -> Any:
        """The instances, and which has each partition and the connection to the broker."""
        return await runtime.cluster()

    @router.get("/metrics", response_class=PlainTextResponse)
    async def read_metrics() -> Response:
        """In the Prometheus text format."""
        scrape = metrics.Scrape(await runtime.figures(), not runtime.not_ready, runtime.mqtt_connected)
        return Response(await asyncio.to_thread(scrape.render), media_type=metrics.CONTENT_TYPE)

    return router
