"""The bodies of requests and answers, with the examples that the OpenAPI shows."""

from typing import Annotated, Any, Literal

from fastapi import Path, Query
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, model_validator

from sparsetap import Spec, parse_spec
from sparsetap.model import Health
from sparsetap.specs import check_field_count

from ..mapping.spec import Mapping
from ..settings import StreamOptions

PAGE, MAX_PAGE = 100, 1000
MAX_LABEL = 200

StreamId = Annotated[str, Path(alias="id", description="The stream's id", examples=["echo"])]
_SNAPSHOT = "20260301T120000000000-4f1c9a"
SnapshotId = Annotated[str, Path(alias="id", description="The snapshot's id", examples=[_SNAPSHOT])]
After = Annotated[str, Query(description="The `next` of the page before")]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
CheckedSpec = Annotated[Spec, BeforeValidator(parse_spec)]

_GIVEN = parse_spec({"auto": True}).model_dump(mode="json")
_CHOSEN = parse_spec({"kind": "fir", "taps": 128, "forgetting": 0.9998, "noise_ratio": None}).model_dump(
    mode="json"
)
_QUALITY = {"health": "tracking", "residual": 0.012, "fit": 0.998, "notices": {}}
_NOTICES = "By code, one sentence on what was seen and what to do. Empty when all is well"
_FIRST = "The stream's number for the first of these samples"
_RUN = "Changes when a reset or a restore makes the stream count anew"
Pair = Annotated[list[float], Field(min_length=2, max_length=2, description="A complex value: [re, im]")]
Values = list[float | Pair | None]


class Body(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _few_fields(cls, fields: object) -> object:
        if isinstance(fields, dict) and cls.model_config.get("extra") == "forbid":
            check_field_count(fields)
        return fields


def mend_examples(openapi: dict[str, Any]) -> None:
    """FastAPI drops the nulls from examples, and `"noise_ratio": null` does not mean the same as none given."""
    for body in (*Body.__subclasses__(), *_Model.__subclasses__()):
        if isinstance(extra := body.model_config.get("json_schema_extra"), dict):
            openapi["components"]["schemas"][body.__name__].update(extra)


def request_examples(*examples: Any) -> ConfigDict:
    return ConfigDict(extra="forbid", json_schema_extra={"examples": list(examples)})


def _answer(example: Any) -> ConfigDict:
    return ConfigDict(extra="allow", json_schema_extra={"examples": [example]})


class NewStream(Body, StreamOptions):
    model_config = request_examples(
        {"model": {"auto": True}},
        {"model": {"auto": True, "kind": "narmax", "inputs": 2, "names": ["valve", "pump", "level"]}},
        {"model": {"auto": True, "kind": "fir", "taps": 200}},
        {"model": {"kind": "fir", "taps": 200}},
        {"model": {"kind": "fir", "taps": 200, "inputs": 2, "delay": [0, 40]}},
        {"model": {"auto": True}, "stale_after": 30, "publish_outputs": True},
        {"model": {"kind": "fir", "taps": 1024, "forgetting": 0.9995, "noise_ratio": None}},
    )
    model: CheckedSpec
    mqtt: Mapping | None = Field(None, description="Where devices publish the signals")
    warm_start: str | dict[str, Any] | None = Field(None, description="A snapshot's id, or a model's JSON")


class StreamChange(Body, StreamOptions):
    model_config = request_examples(
        {"model": {"forgetting": 0.99}},
        {"model": {"noise_ratio": "auto"}},
        {"paused": True},
        {"stale_after": 300},
    )
    model: dict[str, Any] | None = Field(None, description="The fields of the spec that are to change")
    paused: StrictBool | None = None


class Restore(Body):
    model_config = request_examples({"snapshot": _SNAPSHOT})
    snapshot: str = Field(min_length=1, max_length=MAX_LABEL)


class NewSnapshot(Body):
    model_config = request_examples({"label": "after the overhaul"})
    label: str = Field("", max_length=MAX_LABEL)


class Signals(Body):
    model_config = request_examples({"u": [1.0, 0.0, 0.0, 0.5]})
    u: list[Any] | None = Field(
        None, description="A value, or a row of values, for each sample. Complex ones are [re, im]"
    )
    y: list[Any] | None = Field(None, description="The measured output; an FIR model needs none")
    steps: int = Field(1, ge=1, strict=True, description="How far ahead of the measured output to predict")


class Cluster(BaseModel):
    name: str
    replicas: int
    instance: str = Field(description="The one that answers")
    instances: list[str]
    partitions: list[str | None] = Field(description="Each one's owner, or null while it fails over")
    broker: str | None
    warnings: list[str] = Field(description="Settings in which other instances differ")


class Error(Body):
    model_config = _answer({"error": "u has 3 samples and y has 2; they must be equally long"})
    error: str


class Stored(Body):
    model_config = _answer({"samples": 4096})
    samples: int = Field(description="How many samples the stream has stored so far")
    first: int | None = Field(None, description=f"With predictions: {_FIRST}, if that is known")
    run: int = Field(0, description=f"With predictions: {_RUN}")
    missed: int = Field(0, description="With predictions: 0, since a sender misses none")
    predicted: Values = Field([], description="With predictions: one for each sample sent, or null")
    residual: Values = Field([], description="With predictions: y less each, or null")


class RecentOutputs(Body):
    model_config = _answer(
        {"first": 4094, "run": 0, "u": [[0.1, -0.4]], "y": [0.25, None]}
        | {"predicted": [0.125, 0.06], "residual": [0.125, None]}
    )
    first: int = Field(description=_FIRST)
    run: int = Field(description=_RUN)
    u: list[Values] = Field(description="A list for each input")
    y: Values
    predicted: Values = Field(description="Each was made before its y was learnt from")
    residual: Values = Field(description="y less its prediction")


class Status(Body):
    model_config = _answer(
        {"id": "echo", "model": _GIVEN, "paused": False, "samples": 4096, "learnt": 4096, "active": 2}
        | _QUALITY
        | {"gaps": 0, "duplicates": 0, "rejected": 0, "skipped": 0, "backlog_bytes": 0, "fault": None}
        | {"last_rejected": None, "mqtt": None, "late": 0, "unmatched": 0, "irregular": 0, "replayed": 1.0}
        | {"alerts": [], "redelivered": 0, "stale": False, "stale_after": 60.0, "publish_outputs": False}
        | {"last_sample_time": "2026-03-01T12:00:00+00:00"}
    )
    id: str
    model: Spec = Field(description='As given: what is learnt is "auto" or absent here')
    paused: bool
    samples: int = Field(description="Samples stored")
    learnt: int = Field(description="Samples that the filter has been through")
    health: Health
    residual: float = Field(description="Root mean square of recent prediction errors")
    fit: float = Field(description="Share of the recent variance of y that was predicted")
    active: int = Field(description="Terms in use")
    notices: dict[str, str] = Field({}, description=_NOTICES)
    alerts: list[str] = Field([], description="The figures that are past their limits from the baseline")
    stale: bool = Field(False, description="No sample has come for stale_after seconds, and it is not paused")
    stale_after: float | None = Field(None, description="As given, or else as chosen from the usual pauses")
    last_sample_time: str | None = Field(None, description="When the last new sample arrived, in ISO 8601")
    publish_outputs: bool | Literal["binary"] = False
    gaps: int = Field(description="Breaks in time")
    duplicates: int = Field(description="Samples dropped because they were stored already")
    redelivered: int = Field(0, description="MQTT messages dropped because the broker sent them again")
    rejected: int = Field(description="Malformed messages")
    skipped: int = Field(description="Samples refused while paused")
    last_rejected: dict[str, Any] | None = Field(None, description="The last refused message, and why")
    mqtt: dict[str, Any] | None = Field(None, description="The mapping")
    late: int = Field(
        0, description="Mapped readings that came after their row had gone, or lost it to a nearer one"
    )
    unmatched: int = Field(0, description="Mapped rows that lacked a signal")
    irregular: int = Field(0, description="Mapped rows that were off the period")
    backlog_bytes: int
    replayed: float = Field(1.0, description="After a start, the share of its journal that has been replayed")
    fault: str | None = Field(description="Why the stream needs a reset or a restore, if it does")


class StreamPage(Body):
    streams: list[Status]
    next: str | None


class _Model(Body):
    format: int
    spec: Spec = Field(description="With the values chosen for whatever is learnt")
    samples: int
    terms: dict[str, Any]
    errors: dict[str, float] = Field(description="The terms' standard errors")
    health: Health
    residual: float
    fit: float
    notices: dict[str, str] = Field({}, description=_NOTICES)
    clock_drift: float = Field(
        0.0, description="Samples by which the delay grows in each sample; absent if none"
    )
    covariance: dict[str, Any] = Field({}, description="How the errors go together; absent if not known")
    means: list[float] = Field([], description="Of each input and the output, if the spec is nonlinear")
    paths: list[dict[str, float] | None] = Field(
        [], description="Of a transfer function: each input's dead time, and the doubt about its figures"
    )
    curve: dict[str, Any] = Field(
        {}, description="From what the terms describe to the output; absent if none"
    )
    running_sum: dict[str, Any] = Field({}, description="A curve of an input's sum; absent if none")


class Model(_Model):
    model_config = _answer(
        {"format": 1, "spec": _CHOSEN, "samples": 4096}
        | {"terms": {"u[k-17]": 0.61, "u[k-90]": -0.3}, "errors": {"u[k-17]": 0.0004, "u[k-90]": 0.0004}}
        | _QUALITY
    )
    terms: dict[str, float] = Field(description="The coefficients that are not zero")


class ComplexModel(_Model):
    model_config = _answer(
        {"format": 1, "spec": _CHOSEN | {"complex": True}, "samples": 4096}
        | {"terms": {"u[k-17]": [0.61, -0.3]}, "errors": {"u[k-17]": 0.0004}}
        | _QUALITY
    )
    terms: dict[str, Pair] = Field(description="The coefficients that are not zero")
    carrier_offset: float = Field(
        0.0, description="Cycles by which y turns against u in each sample; absent if none"
    )


AnyModel = Annotated[Model | ComplexModel, Field(union_mode="left_to_right")]


class Snapshot(Body):
    model_config = _answer(
        {
            "id": _SNAPSHOT,
            "stream": "echo",
            "created": "2026-03-01T12:00:00+00:00",
            "label": "",
            "samples": 4096,
        }
    )
    id: str
    stream: str
    created: str
    label: str
    samples: int


class SnapshotPage(Body):
    snapshots: list[Snapshot]
    next: str | None


class Prediction(Body):
    model_config = _answer({"predicted": [0.0, 0.61, 0.0, None]})
    predicted: list[float | None] = Field(description="null where an input that it needs is missing")


class ComplexPrediction(Body):
    model_config = _answer({"predicted": [[0.0, 0.0], [0.61, -0.3], None]})
    predicted: list[Pair | None] = Field(description="null where an input that it needs is missing")


_VALUE = {"type": ["number", "null"]}
_VALUES = {"type": "array", "items": _VALUE}
_PAIRS = {"type": "array", "items": {"anyOf": [_VALUE, _VALUES | {"minItems": 2, "maxItems": 2}]}}
SAMPLES_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {
                "type": "object",
                "description": "y may be left out if predictions are asked for, or the stream publishes them. "
                'Complex samples are lists of pairs, even one alone: {"u": [[0.7, -0.7]], "y": [[0.2, 0.1]]}',
                "additionalProperties": False,
                "properties": {
                    "u": {
                        "anyOf": [
                            _VALUE,
                            _VALUES,
                            {"type": "array", "items": _VALUES},
                            _PAIRS,
                            {"type": "array", "items": _PAIRS},
                        ]
                    },
                    "y": {"anyOf": [_VALUE, _VALUES, _PAIRS]},
                    "seq": {"type": "integer", "minimum": 0, "description": "The first sample's number"},
                    "run": {"type": "integer", "minimum": 0, "description": "Changes when seq starts anew"},
                },
            },
            "examples": {
                "one": {"summary": "One sample", "value": {"u": 0.1, "y": 0.2}},
                "many": {
                    "summary": "Numbered samples, one value missing",
                    "value": {"u": [0.1, -0.4, 0.3], "y": [0.2, None, -0.1], "seq": 4096, "run": 7},
                },
            },
        },
        "application/octet-stream": {
            "schema": {
                "type": "string",
                "format": "binary",
                "description": 'The header `<2sBBHHq` ("ST", 1, bytes a value, columns, run, seq or -1), '
                "then rows of `u..., y`. With 128 added to the bytes a value, each is a pair `re, im`",
            }
        },
    },
}
"""Written out, because the wire format's own decoder reads this body."""
