"""Routes under /v1/streams. Their docstrings appear in the OpenAPI."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response, WebSocket

from sparsetap_client.wire import MAX_RUN, MAX_SEQ, decode_outputs, encode_outputs_json

from ..errors import ServiceError
from ..ingest import websocket
from ..runtime.base import Runtime
from ..streams.pipeline.admission import Envelope
from . import schemas
from .schemas import After, Limit, Status, StreamId

Predictions = Annotated[bool, Query(description="Answer with each sample's prediction and residual")]
Format = Annotated[websocket.Form, Query(alias="format", description="Of an answer with predictions")]
Last = Annotated[int, Query(ge=1, le=1_000_000, description="The most samples to give")]
JSON, BINARY = "application/json", "application/octet-stream"


def routes(runtime: Runtime) -> APIRouter:
    fleet, settings = runtime.fleet, runtime.settings
    router = APIRouter(prefix="/v1/streams", tags=["streams"])
    existed: dict[int | str, dict[str, Any]] = {200: {"model": Status, "description": "It existed already"}}

    @router.put("/{id}", response_model=Status, status_code=201, responses=existed)
    async def create_stream(stream: StreamId, body: schemas.NewStream, response: Response) -> Any:
        """The same body again changes nothing. Another model is refused; a mapping or an option replaces the last."""
        created, status = await fleet.of(stream).create(
            stream, body.model.model_dump(mode="json"), body.warm_start, body.mqtt
        )
        if options := body.options(only_given=True):
            status = await fleet.of(stream).configure(stream, options)
        if body.mqtt:
            await runtime.follow_mapping(stream)
        response.status_code = 201 if created else 200
        return status

    @router.post(
        "/{id}/samples",
        response_model=schemas.Stored,
        response_model_exclude_unset=True,
        openapi_extra={"requestBody": schemas.SAMPLES_BODY},
    )
    async def send_samples(
        stream: StreamId, request: Request, predictions: Predictions = False, form: Format = "json"
    ) -> Any:
        """Answered once the samples are on disk or, in a cluster, replicated. With predictions, `y` may be left out."""
        admission = fleet.of(stream).admission
        admit = admission.predict if predictions else admission.deliver
        (outcome,) = await admit([Envelope(stream, await request.body())])
        if isinstance(outcome, ServiceError):
            raise outcome
        if not isinstance(outcome, bytes):
            return {"samples": outcome}
        if form == "binary":
            return Response(outcome, media_type=BINARY)
        return Response(encode_outputs_json(decode_outputs(outcome)), media_type=JSON)

    @router.get("/{id}/outputs", response_model=schemas.RecentOutputs)
    async def get_outputs(stream: StreamId, last: Last = 1000) -> Any:
        """The most recent samples that are held, with their predictions. More are held once a stream is being read."""
        return Response(orjson.dumps(await fleet.of(stream).outputs.recent(stream, last)), media_type=JSON)

    @router.get("/{id}/model", response_model=schemas.AnyModel, response_model_exclude_unset=True)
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
        """Retune, keeping what has been learnt; pause or resume; set an option. A paused stream refuses samples."""
        status = await fleet.of(stream).update(stream, body.model, body.paused)
        options = body.options(only_given=True)
        return await fleet.of(stream).configure(stream, options) if options else status

    @router.post("/{id}/reset", response_model=Status)
    async def reset_stream(stream: StreamId) -> Any:
        """Forget what has been learnt. The spec and the sender's numbering stay."""
        return await fleet.of(stream).reset(stream)

    @router.delete("/{id}", status_code=204)
    async def delete_stream(stream: StreamId) -> None:
        """Its snapshots stay."""
        await fleet.of(stream).delete(stream)

    @router.websocket("/{id}/samples")
    async def samples_socket(
        socket: WebSocket, stream: StreamId, predictions: Predictions = False, form: Format = "json"
    ) -> None:
        await websocket.take_samples(socket, fleet, stream, form if predictions else None)

    @router.websocket("/{id}/outputs")
    async def outputs_socket(
        socket: WebSocket,
        stream: StreamId,
        form: Format = "json",
        run: Annotated[int | None, Query(ge=0, le=MAX_RUN)] = None,
        first: Annotated[int | None, Query(ge=0, le=MAX_SEQ)] = None,
    ) -> None:
        await websocket.give_outputs(socket, fleet, stream, form, run, first)

    @router.websocket("/{id}/updates")
    async def updates_socket(socket: WebSocket, stream: StreamId) -> None:
        await websocket.give_updates(socket, fleet, stream, settings.updates_interval)

    return router
