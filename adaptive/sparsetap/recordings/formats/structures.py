"""MATLAB's structures and cells as columns, each named as MATLAB would write it. It serves every version of
the file."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..source import Source
from ..table import Cells, Field, RecordingError
from .arrays import Columns, columns_of

DEEPEST = 32
_VALUES, _LABELS, _UNITS = ("values", "data"), ("label", "name"), ("unit", "units")


class Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Callable[[tuple[Any, ...]], Cells]


class Elements(NamedTuple):
    items: list[Any]
    brackets: str
    """Round for an array of structures, and curly for one of cells."""


class Object(NamedTuple):
    """Only MATLAB can open it."""

    kind: str


class Workspace:
    """Takes trees of mappings, `Elements`, `Array`s, `Object`s, texts and single numbers."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.settings: dict[str, Any] = {}
        self.notices: list[str] = []
        self._objects: list[str] = []
        self._count = 0

    def columns(self, field: Field, node: Any, depth: int = 0) -> Columns:
        if depth > DEEPEST:
            raise RecordingError(f"{self._source.path} has structures nested over {DEEPEST} deep")
        if isinstance(node, Array):
            self._count += 1
            yield from columns_of(field, *node)
        elif isinstance(node, Elements):
            for number, item in enumerate(node.items, 1):
                name = f"{field.name}{node.brackets[0]}{number}{node.brackets[1]}"
                yield from self.columns(replace(field, name=name), item, depth + 1)
        elif isinstance(node, Mapping):
            for part, inner in node.items():
                yield from self.columns(_member(field, node, part), inner, depth + 1)
        elif isinstance(node, Object):
            self._objects.append(f'"{field.name}" is a MATLAB object of the class {node.kind}')
        else:
            self.settings[field.name] = node

    def finish(self) -> None:
        """Say what was left out."""
        if not self._objects:
            return
        said = (
            f"{self._source.path}: {'; '.join(self._objects[:3])}, which only MATLAB can open. Save its samples as "
            "plain arrays, such as t = ts.Time and y = ts.Data, or with writetable"
        )
        if not self._count:
            raise RecordingError(said)
        self.notices.append(said)


def _member(field: Field, structure: Mapping[str, Any], part: str) -> Field:
    """Simulink and dSPACE keep a signal's name and unit beside its values, and dSPACE the number of its time axis."""
    member = Field(f"{field.name}.{part}", array=field.array)
    if part.lower() not in _VALUES:
        return member
    beside = {name.lower(): value for name, value in structure.items()}
    label, unit = (
        next((beside[key] for key in keys if isinstance(beside.get(key), str)), "")
        for keys in (_LABELS, _UNITS)
    )
    axis, recording = beside.get("xindex"), field.name.rpartition(".")[0]
    times = (
        (f"{recording}.X({axis:.0f}).Data", f"{recording}.X.Data") if isinstance(axis, int | float) else ()
    )
    return replace(member, alias=label, unit=unit, times=times)
