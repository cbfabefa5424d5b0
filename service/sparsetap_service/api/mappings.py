"""The route that tries payloads and mappings. Its docstrings and descriptions appear in the OpenAPI."""

import asyncio
import base64
import json
import time
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter
from pydantic import AliasChoices, BaseModel, ConfigDict, Field, model_validator

from ..errors import Conflict, Invalid, TooLarge
from ..ingest.mqtt.listening import MAX_BYTES, listen
from ..mapping.spec import Format, Mapping
from ..mapping.trial import Heard, topics_in
from ..settings import Settings
from ..streams.ordering.rehearsal import MAX_ROWS, rows_from
from .schemas import Body, Values, request_examples

MAX_TRIALS = 4
"""At once on one instance. Each may hold a connection to the broker."""
MAX_SECONDS, MAX_MESSAGES = 20, 5000

Filter = Annotated[str, Field(min_length=1, max_length=1024, pattern=r"^[^\x00-\x1f\x7f-\x9f]+$")]
_PAYLOAD = {"Time": "2026-01-05T10:00:00", "ENERGY": {"Power": 800}, "DS18B20": {"Temperature": 41.5}}


class Given(BaseModel):
    """A payload with its topic."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    topic: Filter | None = None
    payload: Any = Field(None, description="A text as it is, or any other value as its JSON")
    base64: str | None = Field(None, description="In place of payload, for Sparkplug")
    arrived: float | None = Field(
        None, ge=0, le=1e11, description="Seconds; by default a period after the last"
    )
    retained: bool = False

    @model_validator(mode="after")
    def _has_content(self) -> Self:
        if len(self.model_fields_set & {"payload", "base64"}) != 1:
            raise ValueError("give payload or base64")
        return self


class Trial(Body):
    model_config = request_examples(
        {"payloads": [_PAYLOAD]},
        {
            "payloads": [_PAYLOAD],
            "mqtt": {"topic": "tele/heater/SENSOR", "u": "ENERGY.Power", "y": "DS18B20.Temperature"},
        },
        {"topic": "tele/#", "seconds": 10},
    )
    payloads: (
        Annotated[
            list[Annotated[Given | Any, Field(union_mode="left_to_right")]], Field(max_length=MAX_MESSAGES)
        ]
        | None
    ) = Field(None, description="Each with its topic, or by itself. Without them, the broker is listened to")
    topic: Filter | None = Field(None, description="A filter to listen to; by default the mapping's topics")
    seconds: float = Field(3.0, gt=0, le=MAX_SECONDS, description="How long to listen")
    messages: int = Field(1000, ge=1, le=MAX_MESSAGES, description="Stop listening after so many")
    mqtt: Mapping | None = Field(
        None,
        validation_alias=AliasChoices("mqtt", "mapping"),
        description="A mapping, whose rows are then shown",
    )

    @model_validator(mode="after")
    def _has_messages(self) -> Self:
        if self.payloads is None and not (self.topic or self.mqtt):
            raise ValueError("give payloads, a topic to listen to, or a mapping as mqtt")
        return self


class NumericField(BaseModel):
    name: str = Field(description="For people to read")
    source: dict[str, str] = Field(description="Ready to be a mapping's u or y")
    value: float | None = Field(description="The latest")
    unit: str | None
    readings: int
    period: float | None = Field(description="Seconds between its readings, by their own times")


class TimeField(BaseModel):
    time: str = Field(description="Ready to be a mapping's time")
    seconds: float = Field(description="The latest, as it is read: from 1970")
    period: float | None


class TopicSeen(BaseModel):
    topic: str
    format: Format | None
    messages: int
    retained: bool
    period: float | None = Field(description="By the payloads' own times, or else by arrival")
    sample: str = Field(description="The start of a payload")
    fields: list[NumericField]
    more_fields: bool = Field(description="Whether some were left out")
    times: list[TimeField]
    error: str | None = Field(description="Why a payload could not be read")


class Gap(BaseModel):
    row: int = Field(description="The index of the row that follows it")
    length: int | None


class Tried(BaseModel):
    """All from `join` on is there only if a mapping was given. The counts are those of a stream's status."""

    messages: int
    ended: Literal["seconds", "messages", "bytes"] | None = Field(
        description="The limit that ended the listening"
    )
    topics: list[TopicSeen]
    more_topics: int = Field(description="How many were left out")
    join: str = ""
    rows: list[Values] = Field([], description=f"The first {MAX_ROWS:,}, each `u..., y`")
    gaps: list[Gap] = []
    notices: dict[str, str] = {}
    rejections: list[dict[str, str]] = Field(
        [], description="The last few, each with topic, payload and error"
    )
    samples: int = 0
    duplicates: int = 0
    rejected: int = 0
    late: int = 0
    unmatched: int = 0
    irregular: int = 0


def routes(settings: Settings) -> APIRouter:
    router = APIRouter(prefix="/v1/mappings", tags=["mappings"])
    places = asyncio.Semaphore(MAX_TRIALS)

    @router.post("/try", response_model=Tried, response_model_exclude_unset=True)
    async def try_mapping(body: Trial) -> Any:
        """List the numeric fields of some payloads or live topics, and show a mapping's rows. Nothing is stored."""
        if places.locked():
            raise Conflict(
                f"{MAX_TRIALS} trials are under way, which is the limit; try again in a few seconds"
            )
        async with places:
            if body.payloads is None:
                filters = body.mqtt.topics if body.mqtt and not body.topic else [body.topic or ""]
                heard, ended = await listen(settings, filters, body.seconds, body.messages)
                return await asyncio.to_thread(_tried, heard, body.mqtt) | {"ended": ended}
            return await asyncio.to_thread(lambda: _tried(_as_heard(body), body.mqtt)) | {"ended": None}

    return router


def _tried(heard: list[Heard], mapping: Mapping | None) -> dict[str, Any]:
    return {"messages": len(heard)} | topics_in(heard) | (rows_from(mapping, heard) if mapping else {})


def _as_heard(body: Trial) -> list[Heard]:
    named = {source.topic for source in body.mqtt.sources} if body.mqtt else {""}
    usual = body.topic or (named.pop() if len(named) == 1 else None)
    period, start = (body.mqtt and body.mqtt.period) or 0.0, time.time()
    heard: list[Heard] = []
    arrivals: dict[str, float] = {}
    size = 0
    for entry in body.payloads or ():
        given = entry if isinstance(entry, Given) else Given(payload=entry)
        if (topic := given.topic or usual) is None:
            raise Invalid(
                'payloads: the mapping has several topics, so give each as {"topic": ..., "payload": ...}'
            )
        try:
            if given.base64 is not None:
                payload = base64.b64decode(given.base64, validate=True)
            else:
                text = given.payload if isinstance(given.payload, str) else json.dumps(given.payload)
                payload = text.encode(errors="replace")
        except (ValueError, RecursionError) as error:
            raise Invalid(f"payloads: number {len(heard) + 1} cannot be read: {error}") from None
        if (size := size + len(payload)) > MAX_BYTES:
            raise TooLarge(f"payloads: together they are over {MAX_BYTES:,} bytes; give fewer")
        arrivals[topic] = (
            arrivals.get(topic, start - period) + period if given.arrived is None else given.arrived
        )
        heard.append(Heard(topic, payload, arrivals[topic], given.retained))
    return heard
