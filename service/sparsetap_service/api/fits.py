"""Routes for batch fits. Their docstrings appear in the OpenAPI."""

from itertools import accumulate
from typing import Annotated, Any, Literal, Self

import numpy as np
from fastapi import APIRouter, Depends, Path, Query, Request
from pydantic import BaseModel, Field, model_validator

from sparsetap.arrays import as_signals
from sparsetap.specs import METHODS, AnySpec
from sparsetap_client.pairs import complex_signals

from ..errors import Invalid
from ..fits.inputs import with_inputs
from ..fits.jobs import Jobs
from ..streams.fleet import Fleet
from ..streams.journal import row_type
from ..streams.state import spec_checks
from .schemas import MAX_LABEL, Body, CheckedSpec, Values, request_examples
from .uploads import FILE, file_options

UPLOAD = "/v1/fits/upload"
Method = Annotated[str, Field(pattern=f"^({'|'.join(METHODS)})$", description=", ".join(METHODS))]
FitId = Annotated[str, Path(alias="id")]
MAX_POINTS = 4000


class NewFit(Body):
    model_config = request_examples(
        {"model": {"auto": True}, "stream": "echo"}, {"model": {"kind": "fir", "taps": 200}, "stream": "echo"}
    )
    model: CheckedSpec | None = Field(None, description="By default the stream's spec")
    method: Method = "auto"
    label: str = Field("", max_length=MAX_LABEL, description="For the snapshot")
    stream: str | None = Field(None, description="Fit the samples that this stream's journal still holds")
    samples: int = Field(1_000_000, ge=1, description="At most this many of them, the latest")
    u: list[Any] | None = None
    y: list[Any] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.stream is None) == (self.y is None) or (self.model is None and self.stream is None):
            raise ValueError(f"give either stream, or model with u and y; send a file to {UPLOAD}")
        return self


class Overlay(BaseModel):
    """The end of the recording beside the model's output, thinned so that the extremes stay."""

    sample: list[int]
    u: list[Values] = Field(description="A list for each input")
    y: Values
    predicted: Values
    residual: Values
    free_run: bool = Field(
        description="Whether predicted comes from the inputs alone, or else one step ahead"
    )


class Fit(BaseModel):
    id: str
    state: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: float
    stage: str
    error: str | None = None
    snapshot: str | None = Field(None, description="The result, to fetch, restore or warm-start from")
    method: str | None = None
    converged: bool | None = None
    one_step: float | None = Field(None, description="Root mean square one-step error on held-out samples")
    free_run: float | None = Field(None, description="The same of a free run; null if it diverged")
    free_run_share: float | None = Field(None, description="free_run over the output's standard deviation")
    input_gain: float | None = Field(
        None, description="The share by which one_step is below that of the best model with no input"
    )
    choices: dict[str, str] = Field({}, description="For each thing that was chosen, what and why")
    notes: list[str] = []
    notices: dict[str, str] = Field({}, description="Those of the model")
    overlay: Overlay | None = Field(None, description="If an upload gave points. A list of jobs has none")


def routes(fleet: Fleet, jobs: Jobs) -> APIRouter:
    router = APIRouter(tags=["fits"])

    @router.post("/v1/fits", response_model=Fit, status_code=202)
    async def start_fit(body: NewFit) -> Any:
        """Fit a stream's recent samples, or those in the body. No lag reaches across a gap."""
        jobs.check_room()
        if body.stream is None:
            assert body.model is not None
            spec, rows = _given(body.model, body.u, body.y)
            parts = [rows]
        else:
            hub = fleet.of(body.stream)
            own = spec_checks.parse((await hub.status(body.stream, False))["model"])
            spec = _taking(body.model or own, own.inputs)
            if spec.complex and not own.complex:
                raise Invalid(f'model: is complex, and stream "{body.stream}" is real')
            spec = spec_checks.parse(spec.model_dump(mode="json") | {"complex": own.complex})
            parts = await hub.reports.recent(body.stream, body.samples)
            if spec.inputs != own.inputs:
                raise Invalid(
                    f'model: has {spec.inputs} input(s), and stream "{body.stream}" has {own.inputs}'
                )
        breaks = list(accumulate(len(part) // row_type(spec).itemsize for part in parts))[:-1]
        task = {"model": spec.model_dump(mode="json"), "method": body.method, "breaks": breaks}
        return jobs.submit(task, b"".join(parts), body.stream or "", body.label)

    @router.post(UPLOAD, response_model=Fit, status_code=202, openapi_extra=FILE)
    async def fit_file(
        request: Request,
        spec: Annotated[str, Query(description="The spec, as JSON", examples=['{"auto": true}'])],
        options: Annotated[dict[str, Any], Depends(file_options)],
        u: Annotated[list[str] | None, Query(description="Input columns, by name or number")] = None,
        y: str | None = None,
        method: Method = "auto",
        y_start: Annotated[
            int | None,
            Query(ge=1, description="If the output's own file follows in the body, its first byte"),
        ] = None,
        y_name: Annotated[str, Query(max_length=MAX_LABEL, description="That file's name")] = "output",
        points: Annotated[
            int | None, Query(ge=16, le=MAX_POINTS, description="Give an overlay of at most this many")
        ] = None,
    ) -> Any:
        """Fit a file in any format that the command line reads, sent as the whole body.

        The model takes the file's rate, names and units, unless the spec has its own.
        """
        jobs.check_room()
        task = {"model": spec_checks.parse(spec).model_dump(mode="json"), "method": method, "points": points}
        body, label = await request.body(), options["name"]
        if y_start and y_start >= len(body):
            raise Invalid(f"y_start is {y_start:,}, and the body has only {len(body):,} bytes")
        files = {
            "file": options | {"u": u or [], "y": y},
            "y_file": y_start and {"start": y_start, "name": y_name},
        }
        return jobs.submit(task | files, body, "", f"{label}, {y_name}"[:MAX_LABEL] if y_start else label)

    @router.get("/v1/fits")
    async def list_fits() -> dict[str, list[Fit]]:
        """Unfinished jobs and the latest ended ones, oldest first."""
        return {"fits": [Fit(**job) for job in await jobs.all()]}

    @router.get("/v1/fits/{id}", response_model=Fit)
    async def get_fit(fit: FitId) -> Any:
        """Its progress, and in the end its snapshot or its error."""
        return await jobs.find(fit)

    @router.delete("/v1/fits/{id}", response_model=Fit)
    async def cancel_fit(fit: FitId) -> Any:
        """Cancel it, if it has not ended."""
        return await jobs.cancel(fit)

    return router


def _taking(spec: AnySpec, inputs: int) -> AnySpec:
    try:
        return with_inputs(spec, inputs)
    except ValueError as error:
        raise Invalid(f"model: {error}") from None


def _given(spec: AnySpec, u: Any, y: Any) -> tuple[AnySpec, bytes]:
    """The spec for the signals of a request, and their rows."""
    try:
        if spec.complex:
            u, y = complex_signals(u, y)
        elif any(type(value) is list and len(value) == 2 for value in y):
            raise ValueError(
                'y has pairs, and the model is real; for complex signals give it "complex": true'
            )
        first = u[0] if u is not None and len(u) else []
        spec = _taking(spec, len(first) if isinstance(first, list | np.ndarray) else 1)
        rows = np.column_stack(as_signals(u, y, spec.inputs, spec.dtype))
        return spec, rows.astype(row_type(spec).base).tobytes()
    except ValueError as error:
        raise Invalid(str(error)) from None
