"""What a stream was created with, and its stored form."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import orjson

import sparsetap as st
from sparsetap.specs import AnySpec

from ...mapping.spec import Mapping
from ...settings import StreamOptions

FORMAT = 2
"""It says that the journal holds complex samples. A real stream's definition is still written as format 1."""


class Baseline(NamedTuple):
    snapshot: str
    limits: dict[str, float]
    model: dict[str, Any]
    alerts: tuple[str, ...] = ()
    """The figures that are past their limits."""


@dataclass(frozen=True)
class Definition:
    spec: AnySpec
    warm_start: dict[str, Any] | None = None
    """The whole model, since the snapshot that it came from may be deleted."""
    warm_snapshot: str | None = None
    mqtt: Mapping | None = None
    options: StreamOptions = field(default_factory=StreamOptions)
    """Stored only where they differ from the defaults. A release that does not know them passes over them."""
    baseline: Baseline | None = None

    @property
    def alerts(self) -> tuple[str, ...]:
        return self.baseline.alerts if self.baseline else ()

    @property
    def mqtt_fields(self) -> dict[str, Any] | None:
        return self.mqtt.model_dump(mode="json", exclude_none=True) if self.mqtt else None

    def create(self) -> "st.OnlineFilter":
        """The filter before its first sample. Raises `ValueError` if the warm start does not fit."""
        return st.create(self.spec, None if self.warm_start is None else st.Model.from_dict(self.warm_start))

    def pack(self) -> bytes:
        version = FORMAT if self.spec.complex else 1
        fields = {"format": version, "model": self.spec.model_dump(mode="json"), "mqtt": self.mqtt_fields}
        if options := self.options.model_dump(exclude_defaults=True):
            fields["options"] = options
        if self.baseline:
            fields["baseline"] = self.baseline._asdict()
        return orjson.dumps(fields | {"warm_start": self.warm_start, "warm_snapshot": self.warm_snapshot})

    @classmethod
    def unpack(cls, stored: bytes) -> "Definition":
        fields = orjson.loads(stored)
        if not isinstance(fields, dict) or fields.get("format") not in range(1, FORMAT + 1):
            raise ValueError(f"its definition does not have a format from 1 to {FORMAT}")
        mapping = Mapping.model_validate(fields["mqtt"]) if fields.get("mqtt") else None
        watched = fields.get("baseline")
        return cls(
            st.parse_spec(fields.get("model", {})),
            fields.get("warm_start"),
            fields.get("warm_snapshot"),
            mapping,
            StreamOptions.model_validate(fields.get("options", {})),
            Baseline(**watched | {"alerts": tuple(watched["alerts"])}) if watched else None,
        )
