"""Formats that hold arrays: every vector, field of a structure, or column of a matrix is a column of the table."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np

from ..names import seconds_in
from ..source import Source
from ..table import (
    BLOCK,
    MAX_COLUMNS,
    PREVIEW,
    Block,
    Cells,
    Field,
    RecordingError,
    Table,
    bare,
    groups_of,
    name_and_unit,
)

Reader = Callable[[int, int], Cells]
"""Gives a column's cells from one row up to another."""
Columns = Iterator[tuple[Field, Reader]]

MAX_READ = 2**24
"""Bytes that are read at once to pick one column out of them."""
_RATE = re.compile(r"(fs|sr|s?rate|sampl(e|ing)_?(rate|freq(uency)?))(_(?P<unit>[kmg]?hz))?")
_HERTZ = {"khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_PERIOD = re.compile(r"(ts|dt|wf_increment|sampl(e|ing)_?(time|period|interval))(_(?P<unit>[mun]?s))?")


class ArrayTable(Table):
    place = "sample"

    def __init__(
        self,
        source: Source,
        columns: Iterable[tuple[Field, Reader]],
        notices: Sequence[str] = (),
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        """`settings` are the file's single numbers by their paths, which may give rates."""
        with source.guarded():
            found = list(islice(columns, MAX_COLUMNS + 1))
        if not found:
            raise RecordingError(f"{source.path} holds no samples: it has no vector or matrix of numbers")
        super().__init__(source.path, _with_rates([field for field, _ in found], settings or {}), notices)
        self._source, self._readers = source, [reader for _, reader in found]

    def preview(self, column: int) -> Cells:
        return self._read(column, 0, PREVIEW).copy()

    def _blocks(self, columns: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        length = max(self.fields[column].length or 0 for column in columns)
        for start in range(0, length, BLOCK):
            stop = min(length, start + BLOCK)
            yield Block(np.arange(start, stop) + 1, {at: self._read(at, start, stop) for at in columns})

    def _read(self, column: int, start: int, stop: int) -> Cells:
        if (stop := min(stop, self.fields[column].length or 0)) <= start:
            return np.empty(0)
        with self._source.guarded():
            cells = np.asarray(self._readers[column](start, stop))
        if cells.shape != (stop - start,):
            raise RecordingError(f"{self.path} cannot be read: it ends sooner than its header says")
        if cells.dtype.kind == "S":
            cells = np.strings.decode(cells, "utf-8", "replace")
        if cells.dtype.kind == "m":
            return np.asarray(cells / np.timedelta64(1, "s"))
        return cells.astype(object) if cells.dtype.kind == "U" else cells


def rate_among(settings: Mapping[str, Any]) -> float | None:
    """Samples a second, if a number with a name such as fs, dt_ms or "dt [ms]" gives them."""
    for name, value in settings.items():
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if not (isinstance(value, int | float) and 1e-15 < value < 1e15):
            continue
        stem, unit = name_and_unit(name)
        stem = re.split(r"[./]", stem)[-1]
        if rate := _RATE.fullmatch(bare(stem)):
            return float(value) * _HERTZ.get((unit or rate["unit"] or "").lower(), 1.0)
        period = _PERIOD.fullmatch(bare(stem))
        # A larger ts is a timestamp.
        if period and value < 1e8 and (seconds := seconds_in(unit or period["unit"] or "s")):
            return float(f"{1 / (value * seconds):.12g}")
    return None


def _with_rates(fields: list[Field], settings: Mapping[str, Any]) -> list[Field]:
    """A rate belongs to its own group, and those within. One in a group without signals serves the others."""
    rates: dict[str, float] = {}
    for name, value in settings.items():
        if rate := rate_among({name: value}):
            rates.setdefault(groups_of(name)[0], rate)
    groups = [groups_of(field.name) for field in fields]
    spare = {rates[group] for group in rates.keys() - set().union(*groups)}
    common = spare.pop() if len(spare) == 1 else None
    return [
        replace(field, rate=field.rate or next((rates[group] for group in own if group in rates), common))
        for field, own in zip(fields, groups, strict=True)
    ]


def columns_of(
    field: Field, shape: Sequence[int], dtype: np.dtype[Any], take: Callable[[tuple[Any, ...]], Cells]
) -> Columns:
    """The columns of one array, which `take` indexes. Time runs along a matrix's longer side."""
    if dtype.names:
        for part in dtype.names:
            if not dtype[part].shape:
                inner = replace(field, name=f"{field.name}.{part}" if field.name else part)
                yield from columns_of(inner, shape, dtype[part], partial(_part_of, take, part))
        return
    axes = sorted((axis for axis, size in enumerate(shape) if size != 1), key=lambda axis: -shape[axis])
    if (
        dtype.kind not in ("biufcMm" if len(axes) == 2 else "biufcMmSU")
        or len(axes) not in (1, 2)
        or 0 in shape
    ):
        return

    def read(column: int, start: int, stop: int) -> Cells:
        chosen = dict(zip(axes, (slice(start, stop), column), strict=False))
        return take(tuple(chosen.get(axis, 0) for axis in range(len(shape))))

    field = replace(field, length=shape[axes[0]], unit="s" if dtype.kind == "m" else field.unit)
    for column in range(shape[axes[1]] if len(axes) == 2 else 1):
        name = f"{field.name}({column + 1})" if len(axes) == 2 and field.name else field.name
        alias = f"{field.alias}({column + 1})" if len(axes) == 2 and field.alias else field.alias
        yield replace(field, name=name, alias=alias), partial(read, column)


def _part_of(take: Callable[[tuple[Any, ...]], Cells], part: str, index: tuple[Any, ...]) -> Cells:
    return take(index)[part]


def strided(file: IO[bytes], offset: int, stride: int, dtype: np.dtype[Any], count: int) -> Cells:
    """`count` values that lie `stride` bytes apart."""
    values, step = np.empty(count, dtype), max(1, MAX_READ // stride)
    for start in range(0, count, step):
        part = values[start : start + step]
        file.seek(offset + start * stride)
        data = file.read((len(part) - 1) * stride + dtype.itemsize)
        part[:] = np.ndarray(len(part), dtype, data, strides=(stride,))
    return values


def size_of(shape: Sequence[int], dtype: np.dtype[Any]) -> int:
    return math.prod(shape) * dtype.itemsize
