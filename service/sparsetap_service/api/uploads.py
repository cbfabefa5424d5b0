"""How an upload is to be read, and the route that lists its columns. Docstrings appear in the OpenAPI."""

import asyncio
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, Field

from ..errors import Conflict, Invalid, Unavailable
from ..fits.supervision import supervise, task_folder
from ..settings import Settings
from .schemas import MAX_LABEL

COLUMNS = "/v1/fits/columns"
MAX_LISTINGS = 2
"""At once on one instance. Each has a process, which may take as much memory as a fit's."""
LISTING_SECONDS = 60
FILE = {
    "requestBody": {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string"}}}}
}


class Column(BaseModel):
    choice: str = Field(description="What to give as u, y or time to choose it")
    name: str
    unit: str
    role: str = Field(description="signal, time, counter, id, remark, or part of a pair of I and Q")


class Columns(BaseModel):
    columns: list[Column]


async def file_options(
    name: Annotated[str, Query(max_length=MAX_LABEL, description="For messages and the label")] = "upload",
    time: Annotated[str | None, Query(description="The time column, or none")] = None,
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    resample: Annotated[
        float | None, Query(gt=0, allow_inf_nan=False, description="Samples a second")
    ] = None,
    missing: Annotated[
        list[str] | None, Query(description="Words or numbers that stand for no value")
    ] = None,
    decimal: Literal[".", ","] | None = None,
    sheet: Annotated[str | None, Query(description="A workbook's sheet, or a file in a zip")] = None,
    datatype: Annotated[
        str | None, Query(max_length=40, description="Of raw samples, such as cf32; or one for each file")
    ] = None,
    complex: Annotated[
        bool | None, Query(description="Whether the signals are complex. By default the file decides")
    ] = None,
) -> dict[str, Any]:
    """The reader's arguments."""
    times = {"time": time, "time_unit": time_unit, "dates": dates, "resample": resample}
    radio = {"datatype": datatype, "complex": complex}
    return {"name": name, "missing": missing or [], "decimal": decimal, "sheet": sheet} | times | radio


def routes(settings: Settings) -> APIRouter:
    router = APIRouter(tags=["fits"])
    places, seconds = asyncio.Semaphore(MAX_LISTINGS), min(LISTING_SECONDS, settings.fit_seconds)

    @router.post(COLUMNS, response_model=Columns, openapi_extra=FILE)
    async def list_columns(
        request: Request, options: Annotated[dict[str, Any], Depends(file_options)]
    ) -> Any:
        """What can be chosen from a file, sent as the whole body. Nothing is stored."""
        if not (body := await request.body()):
            raise Invalid(f"{options['name']} is empty")
        if places.locked():
            raise Conflict(
                f"{MAX_LISTINGS} files are being read, which is the limit; try again in a few seconds"
            )
        try:
            async with (
                places,
                asyncio.timeout(seconds),
                task_folder({"file": options}, body, settings) as folder,
            ):
                return await supervise("columns", folder)
        except TimeoutError:
            raise Invalid(f"{options['name']} took over {seconds:g} s to read; send a smaller file") from None
        except OSError as error:
            raise Unavailable(f"cannot read the upload: {error}") from None

    return router
