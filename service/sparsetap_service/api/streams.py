"""Routes under /v1/streams. Their docstrings appear in the OpenAPI."""

from typing import Any

from fastapi import APIRouter, Request, Response, WebSocket

from ..errors import ServiceError
from ..ingest import websocket
from ..runtime.base import Runtime
from ..streams.pipeline.admission import Envelope
from . import schemas
from .schemas import After, Limit, Status, StreamId


def routes(runtime: Runtime) -> APIRouter:
    fleet, settings = runtime.fleet, runtime.settings
    router = APIRouter(prefix="/v1/streams", tags=["streams"])
    existed: dict[int | str, dict[str, Any]] = {200: {"model": Status, "description": "It existed already"}}

    @router.put("/{id}", response_model=Status, status_code=201, responses=existed)
    async def create_stream(stream: StreamId, body: schemas.NewStream, response: Response) -> Any:
        """The same body again changes nothing. Another model is refused; another mapping replaces the last."""
        created, status = await fleet.of(stream).create(
            stream, body.model.model_dump(mode="json"), body.warm_start, body.mqtt
        )
        if body.mqtt:
            await runtime.follow_mapping(stream)
        response.status_code = 201 if created else 200
        return status

    @router.post(
        "/{id}/samples", response_model=schemas.Stored, openapi_extra={"requestBody": schemas.SAMPLES_BODY}
    )
    async def send_samples(stream: StreamId, request: Request) -> Any:
        """Answered once the samples are on disk or, in a cluster, replicated."""
        (outcome,) = await fleet.of(stream).admission.deliver([Envelope(stream, await request.body())])
        if isinstance(outcome, ServiceError):
            raise outcome
        return {"samples": outcome}

    @router.get("/{id}/model", response_model=schemas.Model, response_model_exclude_unset=True)
    async def get_model(stream: StreamId) -> Any:
        """Includes every acknowledged sample."""
        return await fleet.of(stream).model(stream)

    @router.get("", response_model=schemas.StreamPage)
    async def list_streams(after: After = "", limit: Limit = schemas.PAGE) -> Any:
        """In order of id."""
        return await fleet.statuses(after, limit)

    @router.get("/{id}", response_model=Status)
    async def get_status(stream: StreamId) -> Any:
        """The spec, the health and the counts."""
        return await fleet.of(stream).status(stream)

    @router.patch("/{id}", response_model=Status)
    async def change_stream(stream: StreamId, body: schemas.StreamChange) -> Any:
        """Retune, keeping what has been learnt; pause; or resume. A paused stream refuses samples."""
        return await fleet.of(stream).update(stream, body.model, body.paused)

    @router.post("/{id}/reset", response_model=Status)
    async def reset_stream(stream: StreamId) -> Any:
        """Forget what has been learnt. The spec and the sender's numbering stay."""
        return await fleet.of(stream).reset(stream)

    @router.delete("/{id}", status_code=204)
    async def delete_stream(stream: StreamId) -> None:
        """Its snapshots stay."""
        await fleet.of(stream).delete(stream)

    @router.websocket("/{id}/samples")
    async def samples_socket(socket: WebSocket, stream: StreamId) -> None:
        await websocket.take_samples(socket, fleet, stream)

    @router.websocket("/{id}/updates")
    async def updates_socket(socket: WebSocket, stream: StreamId) -> None:
        await websocket.give_updates(socket, fleet, stream, settings.updates_interval)

    return router
