"""Routes for a stream's past. Their docstrings appear in the OpenAPI."""

from typing import Annotated, Any

from fastapi import APIRouter, Query

from ..streams.fleet import Fleet
from .schemas import MAX_PAGE, Limit, StreamId

AfterId = Annotated[
    int, Query(ge=0, lt=2**62, description="The `next` of the page before, or the last `id` seen")
]


def routes(fleet: Fleet) -> APIRouter:
    router = APIRouter(prefix="/v1/streams", tags=["streams"])

    @router.get("/{id}/events")
    async def list_events(stream: StreamId, after: AfterId = 0, limit: Limit = MAX_PAGE) -> dict[str, Any]:
        """Oldest first: each `change` of the system, `gap` in time, change of `health`, and `alert`."""
        return await fleet.of(stream).reports.timeline(stream, "event", after, limit)

    @router.get("/{id}/history")
    async def list_past_models(
        stream: StreamId, after: AfterId = 0, limit: Limit = MAX_PAGE
    ) -> dict[str, Any]:
        """Past models, oldest first. The older they are, the further apart."""
        return await fleet.of(stream).reports.timeline(stream, "model", after, limit)

    return router
