"""Routes for snapshots. Their docstrings appear in the OpenAPI."""

from typing import Any

from fastapi import APIRouter

from ..streams.fleet import Fleet
from . import schemas
from .schemas import After, Limit, SnapshotId, StreamId


def routes(fleet: Fleet) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["snapshots"])

    @router.post("/streams/{id}/snapshots", response_model=schemas.Snapshot, status_code=201)
    async def take_snapshot(stream: StreamId, body: schemas.NewSnapshot | None = None) -> Any:
        """Freeze the model and the filter's state, with every acknowledged sample."""
        return await fleet.of(stream).take_snapshot(stream, body.label if body else "")

    @router.post("/streams/{id}/restore", response_model=schemas.Status)
    async def restore_snapshot(stream: StreamId, body: schemas.Restore) -> Any:
        """Carry on from a snapshot of any stream with the same structure, and with the snapshot's tuning.

        If the structures differ and either learns its own, the stream keeps its spec and starts from the model.
        """
        return await fleet.of(stream).restore(stream, body.snapshot)

    @router.get("/snapshots", response_model=schemas.SnapshotPage)
    async def list_snapshots(
        stream: str | None = None, after: After = "", limit: Limit = schemas.PAGE
    ) -> Any:
        """Oldest first: all of them, or those taken of one stream."""
        return await fleet.snapshots.page(stream, after, limit)

    @router.get("/snapshots/{id}", response_model=schemas.AnyModel, response_model_exclude_unset=True)
    async def get_snapshot(snapshot: SnapshotId) -> Any:
        """The frozen model, which `sparsetap.Model.from_json` reads."""
        return (await fleet.snapshots.model(snapshot)).to_dict()

    @router.post("/snapshots/{id}/predict", response_model=schemas.Prediction | schemas.ComplexPrediction)
    async def predict(snapshot: SnapshotId, body: schemas.Signals) -> Any:
        """Run the frozen model over signals, which count as zero before their first sample."""
        return await fleet.snapshots.predict(snapshot, body.u, body.y, body.steps)

    @router.delete("/snapshots/{id}", status_code=204)
    async def delete_snapshot(snapshot: SnapshotId) -> None:
        """Streams that were restored from it are not affected. One that is a baseline is refused."""
        await fleet.delete_snapshot(snapshot)

    return router
