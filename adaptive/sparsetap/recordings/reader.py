"""From one or two files to the signals `u` and `y`."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..dictionary.terms import signal_names
from . import arrays, text, timing, wav
from .numbers import is_number
from .table import MAX_BYTES, Column, RecordingError, Table


@dataclass(frozen=True)
class Recording:
    u: Floats
    """Shape (samples, inputs). NaN is a missing value."""
    y: Floats
    rate: float | None
    """Samples a second, if the file says."""
    origin: str
    """Which columns were taken, in words."""
    notices: tuple[str, ...]
    """What was done or noticed that the user should be told."""

    def __len__(self) -> int:
        return len(self.y)


def read_recording(
    path: str | PathLike[str],
    y_path: str | PathLike[str] | None = None,
    *,
    u: Column | Sequence[Column] = (),
    y: Column | None = None,
    inputs: int | None = None,
) -> Recording:
    """Read `u` from `path`, and `y` from `y_path` or else the same file.

    Columns are chosen by name, or by number counted from 1. Without a choice, columns named u (or u1, u2...)
    and y are taken; failing that, a file with just enough columns is read as `u..., y`. `inputs` is how many
    input columns the model takes: by default as many as are chosen or so named, or one. Raises `RecordingError`.
    """
    source = _read_table(Path(path))
    return _assemble(source, source if y_path is None else _read_table(Path(y_path)), u, y, inputs)


def read_upload(
    data: bytes,
    name: str = "upload",
    *,
    u: Column | Sequence[Column] = (),
    y: Column | None = None,
    inputs: int | None = None,
    max_bytes: int = MAX_BYTES,
) -> Recording:
    """`read_recording` for the bytes of one file. `name` appears in messages only.

    `max_bytes` limits the file both as it is and unpacked.
    """
    table = _parse(Path(name), data, max_bytes)
    return _assemble(table, table, u, y, inputs)


def _assemble(
    source: Table, target: Table, u: Column | Sequence[Column], y: Column | None, inputs: int | None
) -> Recording:
    chosen = [u] if isinstance(u, str | int) else list(u)
    if inputs is None:
        inputs = len(chosen) or _named_inputs(source)
    if chosen and len(chosen) != inputs:
        raise RecordingError(f"the model takes {inputs} input column(s), but u is given {len(chosen)}")
    u_at, y_at = _choose(source, target, chosen, y, inputs)
    u_values, y_values = source.take(u_at), target.take([y_at])[:, 0]
    notices = [*source.notices] if target is source else _compare(source, target)
    picked = [*((source, index) for index in u_at), (target, y_at)]
    length = min(table.length(index) for table, index in picked)
    if source is target and any(table.length(index) > length for table, index in picked):
        notices.append(
            f"{source.path}: the signals differ in length; using the first {length:,} samples of each"
        )
    for table in {id(source): source, id(target): target}.values():
        clocks = [
            i for i in timing.time_columns(table) if not any(t is table and i == at for t, at in picked)
        ]
        notices += timing.check_spacing(table, clocks[0]) if clocks else []
    for table, index in picked:
        missing = np.count_nonzero(~np.isfinite(table.values[:length, index]))
        if missing == length:
            raise RecordingError(f"{table.path}, {table.label(index)}: every value is missing")
        if missing:
            notices.append(
                f"{table.path}, {table.label(index)}: {missing:,} of {length:,} values are missing"
            )
    origin = ", ".join(
        f"{name} is {table.path.name}" + f" {table.label(index)}" * (table.width > 1)
        for name, (table, index) in zip([*signal_names(inputs)[1:-1], "y"], picked, strict=True)
    )
    return Recording(
        np.ascontiguousarray(u_values[:length]),
        y_values[:length],
        source.rate or target.rate,
        origin,
        tuple(notices),
    )


def _named_inputs(table: Table) -> int:
    count = 0
    while not table.named("u") and table.named(f"u{count + 1}"):
        count += 1
    return count or 1


def _read_table(path: Path) -> Table:
    try:
        if path.is_fifo():
            raise RecordingError(f"{path} is a pipe; save it to a file first")
        with path.open("rb") as file:
            data = file.read(min(path.stat().st_size, MAX_BYTES) + 1)
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror or error}") from None
    return _parse(path, data)


def _parse(path: Path, data: bytes, max_bytes: int = MAX_BYTES) -> Table:
    """The format is told from the content, whatever the name ends in."""
    if len(data) > max_bytes:
        raise RecordingError(f"{path} is over the limit of {max_bytes:,} bytes; split it")
    if data.startswith(wav.SIGNATURES):
        table = wav.read_wav(path, data)
    elif data.startswith((arrays.NPY, arrays.ZIP)) or (
        data.startswith(arrays.MATLAB) and b"\0" in data[:136]
    ):
        table = arrays.read_arrays(path, data, max_bytes)
    else:
        table = text.read_text(path, data)
    if not len(table.values):
        raise RecordingError(f"{path} holds no samples")
    return table


def _signals(table: Table) -> list[int]:
    """The columns that could be meant when none is named: not time, and not remarks."""
    clocks = timing.time_columns(table) if table.width > 1 else []
    remarks = [i for i, cells in table.words.items() if not any(map(is_number, cells[:100]))]
    return [i for i in range(table.width) if i not in clocks and i not in remarks]


def _choose(
    source: Table, target: Table, u: list[Column], y: Column | None, inputs: int
) -> tuple[list[int], int]:
    shared = source is target
    u_at = [source.find(column) for column in u]
    y_at = [] if y is None else [target.find(y)]
    if shared and set(u_at) & set(y_at):
        raise RecordingError(f"{source.path}: {source.label(y_at[0])} cannot be both u and y")
    if not y_at:
        y_at = [i for i in target.named("y") if not (shared and i in u_at)]
    if not u_at:
        usual = signal_names(inputs)[1:-1]
        u_at = [i for name in usual for i in source.named(name) if not (shared and i in y_at)]
    if not u_at and inputs:
        u_at = [i for i in _signals(source) if not (shared and i in y_at)]
        if shared and not y_at and u_at:
            y_at = [u_at.pop()]
    if not y_at:
        y_at = [i for i in _signals(target) if not (shared and i in u_at)]
    if shared and source.width <= inputs:
        raise RecordingError(
            f"{source.path} has {source.listing()}, too few for {inputs} input(s) and an output; "
            "if the output is in another file, give both files"
        )
    for table, signal, clear in ((source, "u", len(u_at) == inputs), (target, "y", len(y_at) == 1)):
        if not clear:
            wanted = "--u and --y" if shared else f"--{signal}"
            raise RecordingError(
                f"{table.path} has {table.listing()}; choose with {wanted}, by name or number"
            )
    return u_at, y_at[0]


def _compare(source: Table, target: Table) -> list[str]:
    """Notices about two files that are to be read side by side."""
    if source.rate and target.rate and source.rate != target.rate:
        raise RecordingError(
            f"{source.path} is sampled at {source.rate:g} Hz and {target.path} at {target.rate:g} Hz; "
            "resample one of them"
        )
    notices = [*source.notices, *target.notices]
    first, second = len(source.values), len(target.values)
    if first != second:
        notices.append(
            f"{source.path.name} has {first:,} samples and {target.path.name} has {second:,}; "
            f"using the first {min(first, second):,} of each"
        )
    if source.encoding and target.encoding and source.encoding != target.encoding:
        notices.append(
            f"{source.path.name} holds {source.encoding} and {target.path.name} {target.encoding}; "
            "values are used as stored, so the coefficients include the difference in scale"
        )
    return notices
