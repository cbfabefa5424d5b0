"""What a stream was created with, and its stored form."""

from dataclasses import dataclass
from typing import Any

import orjson

import sparsetap as st

from .journal import AnySpec

FORMAT = 1


@dataclass(frozen=True)
class Definition:
    spec: AnySpec
    warm_start: dict[str, Any] | None = None
    """The whole model, since the snapshot that it came from may be deleted."""
    warm_snapshot: str | None = None

    def create(self) -> "st.OnlineFilter":
        """The filter before its first sample. Raises `ValueError` if the warm start does not fit."""
        return st.create(self.spec, None if self.warm_start is None else st.Model.from_dict(self.warm_start))

    def pack(self) -> bytes:
        fields = {"format": FORMAT, "model": self.spec.model_dump(mode="json")}
        return orjson.dumps(fields | {"warm_start": self.warm_start, "warm_snapshot": self.warm_snapshot})

    @classmethod
    def unpack(cls, stored: bytes) -> "Definition":
        fields = orjson.loads(stored)
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise ValueError(f"its definition does not have format {FORMAT}")
        return cls(
            st.parse_spec(fields.get("model", {})), fields.get("warm_start"), fields.get("warm_snapshot")
        )
