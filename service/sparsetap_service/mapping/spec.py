"""A stream's `mqtt` mapping: where its signals are, and how readings become rows."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

MAX_HELD_TICKS = 100_000
"""The most rows that one message can release in a sample-and-hold join."""
STALE_PERIODS = 10
SHARED_ADVICE = (
    "is a shared subscription, which deals a stream's messages out among several clients; "
    "give the topic without $share/ and the group"
)

Topic = Annotated[str, Field(min_length=1, max_length=1024, pattern=r"^[^+#\x00-\x1f\x7f-\x9f]+$")]
Path = Annotated[str, Field(max_length=256)]
Seconds = Annotated[float, Field(ge=1e-9, le=1e9)]


def is_shared(topic: str) -> bool:
    return topic.startswith("$share/")


class _Place(BaseModel):
    """What a source may set for itself, or take from the mapping."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    topic: Topic | None = Field(None, description="One topic, without wildcards")
    format: Literal["json", "senml", "influx"] | None = None
    time: Path | None = Field(None, description="The path of the timestamp")
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(
        None, description="By default told from its size"
    )
    seq: Path | None = Field(None, description="The path of the number of the message's first sample")


class Source(_Place):
    path: Path = Field("", description='Keys and indices joined by dots; "" is the whole payload')


class Mapping(_Place):
    u: tuple[Source, ...] = Field((), max_length=64, description="A path or a source, or a list of them")
    y: Source
    join: Literal["message", "sequence", "time", "hold"] | None = None
    period: Seconds | None = Field(None, description="Seconds between samples")
    tolerance: Seconds | None = Field(None, description="How far apart timestamps may be and still match")
    stale: Seconds | None = Field(None, description="How long a held value is believed")

    @field_validator("u", "y", mode="before")
    @classmethod
    def _paths(cls, given: Any, field: Any) -> Any:
        def source(entry: Any) -> Any:
            return {"path": entry} if isinstance(entry, str) else entry

        if field.field_name == "y":
            return source(given)
        return [source(entry) for entry in (given if isinstance(given, list | tuple) else [given])]

    @property
    def sources(self) -> list[Source]:
        """One a column, `u..., y`, with what they leave open taken from the mapping."""
        shared = {name: getattr(self, name) for name in _Place.model_fields}
        return [s.model_copy(update=shared | s.model_dump(exclude_none=True)) for s in (*self.u, self.y)]

    @property
    def topics(self) -> set[str]:
        return {source.topic or self.topic or "" for source in (*self.u, self.y)}

    @property
    def method(self) -> str:
        """The join, which need not be stated when there is only one that fits."""
        sources = self.sources
        if self.join:
            return self.join
        if all(source.seq for source in sources):
            return "message" if len(self.topics) == 1 else "sequence"
        return "time" if all(source.time for source in sources) else "message"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        sources, method = self.sources, self.method
        if "" in self.topics:
            raise ValueError("give a topic, for the whole mapping or for each signal")
        if method == "message" and len(self.topics) > 1:
            raise ValueError('signals on different topics need seq, time, or "join": "hold" with a period')
        if method == "sequence" and not all(source.seq for source in sources):
            raise ValueError('"join": "sequence" needs the path seq for every signal')
        if method == "time" and not all(s.time or s.format in ("senml", "influx") for s in sources):
            raise ValueError('"join": "time" needs the path time for every JSON signal')
        if method == "hold" and (not self.period or (self.stale or 0) > MAX_HELD_TICKS * self.period):
            raise ValueError(
                f'"join": "hold" needs a period, and stale may be up to {MAX_HELD_TICKS:,} periods'
            )
        return self
