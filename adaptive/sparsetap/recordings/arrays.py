"""NumPy and MATLAB files: every numeric vector, or column of a matrix, is a column of the table."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .table import RecordingError, Table

NPY, ZIP, MATLAB = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB"


def read_arrays(path: Path, data: bytes, max_bytes: int) -> Table:
    try:
        variables = _load(path, data, max_bytes)
    except RecordingError:
        raise
    except Exception as error:  # A damaged file trips the readers in too many ways to list.
        raise RecordingError(f"{path} cannot be read: {error}") from None
    columns = dict(_columns(variables))
    if not columns:
        raise RecordingError(f"{path} holds no samples: it has no vector or matrix of numbers")
    length = max(map(len, columns.values()))
    # Short columns are padded to the longest. A value takes a byte at least.
    _check_size(path, length * len(columns), max_bytes)
    values, faults = np.full((length, len(columns)), np.nan), {}
    for index, (name, column) in enumerate(columns.items()):
        if column.dtype.kind == "c":
            faults[index] = f'{path}: "{name}" is complex, and signals must be real'
        else:
            values[: len(column), index] = column
    names = () if data.startswith(NPY) and not variables[""].dtype.names else tuple(columns)
    return Table(path, values, names, faults, lengths=[len(column) for column in columns.values()])


def _load(path: Path, data: bytes, max_bytes: int) -> Mapping[str, Any]:
    if data.startswith(NPY):
        return {"": np.load(io.BytesIO(data), allow_pickle=False)}
    if data.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not all(name.endswith(".npy") for name in archive.namelist()):
                raise RecordingError(f"{path} is a spreadsheet or an archive, not NPZ; save the table as CSV")
            _check_size(path, sum(entry.file_size for entry in archive.infolist()), max_bytes)
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            return dict(arrays)
    if data.startswith(b"MATLAB 7.3"):
        raise RecordingError(f"{path} is a MATLAB 7.3 file; save it again with the option -v7")
    from scipy.io import loadmat  # Slow to import, and other formats do not need it.

    _check_size(path, _unpacked_size(data), max_bytes)
    return {
        name: value
        for name, value in loadmat(io.BytesIO(data), simplify_cells=True).items()
        if name[0] != "_"
    }


def _unpacked_size(data: bytes) -> int:
    """The sizes that a MAT file's variables state, compressed ones included."""
    order, at, total = ("little" if data[126:128] == b"IM" else "big"), 128, 0
    while at + 8 <= len(data):
        kind, size = (int.from_bytes(data[at + i : at + i + 4], order) for i in (0, 4))  # type: ignore[arg-type]
        inner = (
            zlib.decompressobj().decompress(data[at + 8 : at + 1032], 8) if kind == 15 else data[at : at + 8]
        )
        total, at = total + int.from_bytes(inner[4:], order), at + 8 + size  # type: ignore[arg-type]
    return total


def _check_size(path: Path, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise RecordingError(f"{path} unpacks to {size:,} bytes, and the limit is {max_bytes:,}")


def _columns(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            yield from _columns(value, f"{prefix}{name}." if name else "")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and math.prod(value.shape) > 1:
            table = value.squeeze()
            if table.ndim == 1:
                yield prefix + name, table
            elif table.ndim == 2:
                # Time runs along the longer side.
                for number, column in enumerate(table.T if len(table) >= table.shape[1] else table, 1):
                    yield f"{prefix}{name}({number})", column
