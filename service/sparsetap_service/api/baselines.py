"""Routes for a stream's baseline. Their docstrings appear in the OpenAPI."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from ..streams.fleet import Fleet
from .schemas import StreamId

Figure = Literal["gain", "delay", "time_constant", "resonance", "response"]
Share = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class NewBaseline(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={
            "examples": [{"snapshot": "20260301T120000000000-4f1c9a", "limits": {"gain": 0.2}}]
        },
    )
    snapshot: str = Field(max_length=100)
    limits: dict[Figure, Share] = Field({"gain": 0.2}, description="The relative change that each may reach")


class Baseline(BaseModel):
    snapshot: str
    limits: dict[str, float]
    figures: dict[str, dict[str, float | None]] = Field(
        description="Each with before, after, change and error"
    )
    alerts: list[str] = Field(description="The figures that are past their limits")


def routes(fleet: Fleet) -> APIRouter:
    router = APIRouter(prefix="/v1/streams", tags=["streams"])

    @router.put("/{id}/baseline", response_model=Baseline)
    async def set_baseline(stream: StreamId, body: NewBaseline) -> Any:
        """Watch the model's figures against a snapshot's. One that passes its limit raises an `alert` event."""
        return await fleet.of(stream).baselines.set(
            stream, body.snapshot, {str(k): v for k, v in body.limits.items()}
        )

    @router.get("/{id}/baseline", response_model=Baseline)
    async def get_baseline(stream: StreamId) -> Any:
        """How each figure has moved, with every acknowledged sample."""
        return await fleet.of(stream).baselines.get(stream)

    @router.delete("/{id}/baseline", status_code=204)
    async def end_baseline(stream: StreamId) -> None:
        """Its alerts clear, and its snapshot stays."""
        await fleet.of(stream).baselines.end(stream)

    return router
