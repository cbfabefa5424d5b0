"""A stream's `mqtt` mapping: where its signals are, and how readings become rows."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from . import sparkplug_topics

MAX_HELD_TICKS = 100_000
"""The most rows that one message can release in a sample-and-hold join."""
STALE_PERIODS = 10
SHARED_ADVICE = (
    "is a shared subscription, which deals a stream's messages out among several clients; "
    "give the topic without $share/ and the group"
)

Format = Literal["json", "csv", "senml", "influx", "sparkplug"]
SELF_TIMED = ("senml", "influx", "sparkplug")
"""Formats that have a place of their own for the time."""

Topic = Annotated[str, Field(min_length=1, max_length=1024, pattern=r"^[^+#\x00-\x1f\x7f-\x9f]+$")]
Path = Annotated[str, Field(max_length=256)]
Seconds = Annotated[float, Field(ge=1e-9, le=1e9)]
# TOML has no null of its own.
StateValue = Annotated[float | None, BeforeValidator(lambda given: None if given == "null" else given)]


def is_shared(topic: str) -> bool:
    return topic.startswith("$share/")


class _Place(BaseModel):
    """What a source may set for itself, or take from the mapping."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    topic: Topic | None = Field(None, description="One topic, without wildcards")
    format: Format | None = None
    time: Path | None = Field(None, description="The path of the timestamp")
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(
        None, description="By default told from its size"
    )
    seq: Path | None = Field(None, description="The path of the number of the message's first sample")
    seq_counts: Literal["samples", "messages"] | None = Field(None, description="By default samples")
    states: Annotated[dict[Path, StateValue], Field(max_length=256)] | None = Field(
        None, description="The number that each word or code stands for; null for a missing value"
    )
    decimal: Literal[".", ","] | None = Field(None, description='Settles a number in quotes such as "1,234"')
    stale: Seconds | None = Field(None, description="How long a held value is believed")


class Part(_Place):
    """Where one series of real numbers is."""

    path: Path = Field("", description='Keys and indices joined by dots; "" is the whole payload')
    jsonpath: Annotated[str, Field(min_length=1, max_length=512)] | None = Field(
        None, description="An RFC 9535 query, in place of path"
    )

    @field_validator("jsonpath")
    @classmethod
    def _compiles(cls, query: str | None) -> str | None:
        if query is not None:
            from .payloads.jsonpath import Query

            Query(query)
        return query

    @property
    def topics(self) -> set[str]:
        """The filters to subscribe to."""
        topic = self.topic or ""
        return sparkplug_topics.parse(topic).filters() if self.format == "sparkplug" else {topic}


def _from_path(given: Any) -> Any:
    return {"path": given} if isinstance(given, str) else given


class Source(Part):
    imag: Annotated[Part | None, BeforeValidator(_from_path)] = Field(
        None, description="Of a complex signal, the path or the source of Q; this source is then its I"
    )


class Mapping(_Place):
    u: tuple[Source, ...] = Field((), max_length=64, description="A path or a source, or a list of them")
    y: Source
    join: Literal["message", "sequence", "time", "hold"] | None = None
    period: Seconds | None = Field(None, description="Seconds between samples")
    tolerance: Seconds | None = Field(None, description="How far apart timestamps may be and still match")
    average: bool | None = Field(None, description="Take the mean of a signal's readings in each period")
    rebirth: bool | None = Field(None, description="Ask a Sparkplug node for a birth that was missed")

    @field_validator("u", "y", mode="before")
    @classmethod
    def _paths(cls, given: Any, field: Any) -> Any:
        if field.field_name == "y":
            return _from_path(given)
        return [_from_path(entry) for entry in (given if isinstance(given, list | tuple) else [given])]

    @property
    def signals(self) -> list[list[Source]]:
        """For each of `u..., y`, its real part and any imaginary one, with what they leave open filled in."""
        found = []
        for source in (*self.u, self.y):
            real = _within(self, source)
            found.append([real, _within(real, source.imag)] if source.imag else [real])
        return found

    @property
    def sources(self) -> list[Source]:
        """One for each column of a join, which treats the parts of a complex signal as two signals."""
        return [part for parts in self.signals for part in parts]

    @property
    def is_complex(self) -> bool:
        return any(source.imag for source in (*self.u, self.y))

    def samples_of(self, joined: list[list[float]]) -> NDArray[Any]:
        """Rows of `u..., y` from those of a join."""
        columns = np.array(joined, np.float64)
        if not self.is_complex:
            return columns
        given = [has for source in (*self.u, self.y) for has in (True, source.imag is not None)]
        parts = np.zeros((len(columns), len(given)))
        parts[:, given] = columns
        return parts.view(np.complex128)

    @property
    def topics(self) -> set[str]:
        return {topic for source in self.sources for topic in source.topics}

    @property
    def method(self) -> str:
        """The join, which need not be stated when there is only one that fits."""
        sources = self.sources
        if self.join:
            return self.join
        if self.period and any(source.format == "sparkplug" for source in sources):
            return "hold"
        if all(source.seq for source in sources):
            return "message" if _together(sources) else "sequence"
        if all(source.time for source in sources):
            return "time"
        return "time" if not _together(sources) and all(map(_is_timed, sources)) else "message"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        sources = self.sources
        if not all(source.topic for source in sources):
            raise ValueError("give a topic, for the whole mapping or for each signal")
        for source in sources:
            if source.jsonpath and (source.path or source.format not in (None, "json")):
                raise ValueError("jsonpath takes the place of path, and is for the format json")
            if source.format == "sparkplug":
                sparkplug_topics.parse(source.topic or "")
        method = self.method
        if method == "message" and not _together(sources):
            raise ValueError('signals on different topics need seq, time, or "join": "hold" with a period')
        if method == "sequence" and not all(source.seq for source in sources):
            raise ValueError('"join": "sequence" needs the path seq for every signal')
        if method == "time" and not all(map(_is_timed, sources)):
            raise ValueError('"join": "time" needs the path time for every JSON signal')
        longest = max(source.stale or 0 for source in sources)
        if method == "hold" and (not self.period or longest > MAX_HELD_TICKS * self.period):
            raise ValueError(
                f'"join": "hold" needs a period, and stale may be up to {MAX_HELD_TICKS:,} periods'
            )
        if self.average and not (
            self.period and method in ("time", "message") and all(map(_is_timed, sources))
        ):
            raise ValueError('average needs "join": "time" and a period')
        return self


def _within(outer: _Place, part: Part) -> Source:
    shared = {name: getattr(outer, name) for name in _Place.model_fields}
    return Source.model_construct(**shared | part.model_dump(exclude_none=True, exclude={"imag"}))


def _together(sources: list[Source]) -> bool:
    return len({source.topic for source in sources}) == 1


def _is_timed(source: Source) -> bool:
    return bool(source.time) or source.format in SELF_TIMED
