"""MAT files up to version 7. A variable is loaded, whole, only when one of its columns is read."""

import struct
import warnings
import zlib
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..source import Source
from ..table import Cells, Field, Table
from .arrays import ArrayTable, Columns, columns_of

_NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_COMPRESSED = 15


def is_mat(head: bytes) -> bool:
    return (head.startswith(b"MATLAB") and b"\0" in head[:136]) or _is_version_4(head)


def _is_version_4(head: bytes) -> bool:
    """It has no signature, but starts with a variable's type, size and name."""
    for order, thousands in (("<", 0), (">", 1)):
        kind, _, _, imaginary, letters = struct.unpack(order + "5I", head[:20].ljust(20, b"\xff"))
        name = head[20 : 20 + letters]
        if kind // 100 == 10 * thousands and imaginary < 2 and name[:1].isalpha() and name.endswith(b"\0"):
            return bool(len(name) == letters)
    return False


def open_mat(source: Source) -> Table:
    from scipy.io import loadmat, whosmat  # Slow to import, and other formats do not need it.

    @lru_cache(maxsize=64)
    def loaded(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(source.rewound(), variable_names=[name], simplify_cells=True)[name]

    def take(name: str, index: tuple[Any, ...]) -> Cells:
        return np.asarray(loaded(name)[index])

    def columns() -> Columns:
        source.check_unpacked(_unpacked_size(source), in_memory=True)
        for name, shape, kind in whosmat(source.rewound()):
            sides = [size for size in shape if size != 1]
            if name.startswith("_"):
                continue
            if kind in _NUMERIC and sides:
                yield from columns_of(Field(name), sides, np.dtype(float), partial(take, name))
            elif kind in _NUMERIC or (kind == "struct" and not sides):
                yield from _loaded_columns(name, loaded(name), settings)

    source.opened.callback(loaded.cache_clear)
    settings: dict[str, Any] = {}
    return ArrayTable(source, columns(), settings=settings)


def _loaded_columns(name: str, value: Any, settings: dict[str, Any]) -> Columns:
    if isinstance(value, Mapping):
        for part, inner in value.items():
            yield from _loaded_columns(f"{name}.{part}", inner, settings)
    elif isinstance(value, np.ndarray) and value.size > 1:
        if value.dtype.kind != "U":
            yield from columns_of(Field(name), value.shape, value.dtype, value.__getitem__)
    else:
        settings[name] = value


def _unpacked_size(source: Source) -> int:
    """The sizes that the variables state, compressed ones included."""
    size = source.size
    if source.read(0, 6) != b"MATLAB":
        return size
    order, at, total = ("<" if source.read(126, 2) == b"IM" else ">"), 128, 0
    while at + 8 <= size:
        tag = source.read(at, 8)
        kind, length = struct.unpack(order + "II", tag)
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(source.read(at + 8, 1024), 8)
        total, at = total + struct.unpack(order + "II", tag)[1], at + 8 + length
    return total
