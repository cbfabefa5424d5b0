"""Routes for a model's summary, responses and exports, alike for streams and snapshots.

Their docstrings appear in the OpenAPI.
"""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
import orjson
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from sparsetap import Model, Spec, pairs
from sparsetap.arrays import Floats

from ..errors import Invalid
from ..fits.thinning import extremes, listed
from ..streams.fleet import Fleet
from ..streams.paging import Json
from .schemas import SnapshotId, StreamId

POINTS, MAX_POINTS = 1000, 100_000
AT_ONCE = 2
"""Answers that are worked out at the same time. The others wait, so that readers cannot take every core."""
JSON = "application/json"
MEDIA_TYPES = {"csv": "text/csv", "json": JSON, "scipy": JSON, "c": "text/plain"}

Format = Literal["csv", "scipy", "json", "c"]
Input = Annotated[int | None, Query(description="Which input, counted from 1")]
Points = Annotated[int, Query(ge=16, le=MAX_POINTS, description="The most in each response")]
Values = list[float | None]
Numbers = list[pairs.Number | None]


class Summary(BaseModel):
    spec: Spec = Field(description="The model's, with the rate, names and units")
    samples: int
    terms: int = Field(description="How many are in use, not counting the constant")
    summaries: list[dict[str, Any]] = Field(
        description="`Model.summary` of each input, or one if it has none"
    )
    description: list[str] = Field(description="The same in words")
    notices: dict[str, str]


class TimeResponse(BaseModel):
    time: list[float] = Field(description="Seconds, or samples without a rate")
    value: Numbers
    low: Numbers = Field(description="With high, the 95% band; of each part, if they are complex")
    high: Numbers


class FrequencyResponse(BaseModel):
    frequency: list[float] = Field(
        description="Hertz, or cycles a sample without a rate; two-sided if complex"
    )
    magnitude: Values
    magnitude_low: Values
    magnitude_high: Values
    phase: Values = Field(description="Radians, unwrapped")
    phase_low: Values
    phase_high: Values


class Responses(BaseModel):
    step: TimeResponse
    impulse: TimeResponse
    frequency: FrequencyResponse


def routes(fleet: Fleet) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["answers"])
    places = asyncio.Semaphore(AT_ONCE)

    async def answer(model: Model, work: Callable[[Model], str | Json], media_type: str = JSON) -> Response:
        def encoded() -> str | bytes:
            with np.errstate(all="ignore"):
                found = work(model)
            return found if isinstance(found, str) else orjson.dumps(found)

        async with places:
            try:
                return Response(await asyncio.to_thread(encoded), media_type=media_type)
            except ValueError as error:
                raise Invalid(str(error)) from None

    async def live(stream: str) -> Model:
        return await asyncio.to_thread(Model.from_dict, await fleet.of(stream).model(stream))

    @router.get("/streams/{id}/summary", response_model=Summary)
    async def get_summary(stream: StreamId) -> Response:
        """Gain, delay, time constants, resonances and arrivals, each with its standard error."""
        return await answer(await live(stream), _summary)

    @router.get("/streams/{id}/responses", response_model=Responses)
    async def get_responses(stream: StreamId, input: Input = None, points: Points = POINTS) -> Response:
        """Step, impulse and frequency responses with 95% bands, thinned so that peaks and notches stay."""
        return await answer(await live(stream), lambda model: _responses(model, input, points))

    @router.get("/streams/{id}/export", response_class=Response)
    async def export_stream(stream: StreamId, format: Format = "csv", input: Input = None) -> Response:
        """As a snapshot's export, of the model with every acknowledged sample."""
        model = await live(stream)
        return await answer(model, lambda model: _export(model, format, input), MEDIA_TYPES[format])

    @router.get("/snapshots/{id}/summary", response_model=Summary)
    async def get_snapshot_summary(snapshot: SnapshotId) -> Response:
        """As a stream's summary."""
        return await answer(await fleet.snapshots.model(snapshot), _summary)

    @router.get("/snapshots/{id}/responses", response_model=Responses)
    async def get_snapshot_responses(
        snapshot: SnapshotId, input: Input = None, points: Points = POINTS
    ) -> Response:
        """As a stream's responses."""
        model = await fleet.snapshots.model(snapshot)
        return await answer(model, lambda model: _responses(model, input, points))

    @router.get("/snapshots/{id}/export", response_class=Response)
    async def export(snapshot: SnapshotId, format: Format = "csv", input: Input = None) -> Response:
        """The terms as CSV, the model file, one C file, or a linear model's `b` and `a` for `scipy.signal.lfilter`."""
        model = await fleet.snapshots.model(snapshot)
        return await answer(model, lambda model: _export(model, format, input), MEDIA_TYPES[format])

    return router


def _summary(model: Model) -> Json:
    return {
        "spec": model.spec.model_dump(mode="json"),
        "samples": model.samples,
        "terms": len(model.terms.keys() - {"1"}),
        "summaries": [model.summary(number + 1) for number in range(model.spec.inputs)] or [model.summary()],
        "description": model.describe(),
        "notices": dict(model.notices),
    }


def _responses(model: Model, which: int | None, points: int) -> Json:
    def thinned(response: Any, shape: Floats, schema: type[BaseModel]) -> Json:
        kept = extremes(points, shape)
        return {name: listed(getattr(response, name)[kept]) for name in schema.model_fields}

    step, impulse = model.step_response(which), model.impulse_response(which)
    frequency = model.frequency_response(which)
    return {
        "step": thinned(step, step.value, TimeResponse),
        "impulse": thinned(impulse, impulse.value, TimeResponse),
        "frequency": thinned(frequency, frequency.magnitude, FrequencyResponse),
    }


def _export(model: Model, form: Format, which: int | None) -> str | Json:
    if form == "scipy":
        return dict(zip("ba", (pairs.to_json(part.tolist()) for part in model.to_scipy(which)), strict=True))
    return {"csv": model.to_csv, "json": model.to_json, "c": model.to_c}[form]()
