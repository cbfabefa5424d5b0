"""MAT files up to version 7. A variable is loaded, whole, only when one of its columns is read."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np

from ..source import Source
from ..table import Cells, Field, Table
from .arrays import ArrayTable, Columns
from .structures import Array, Elements, Object, Workspace

_CLASSES = {1: "cell", 2: "struct", 4: "char", 5: "sparse", 16: "function"}
_OBJECT, _COMPRESSED, _OPAQUE = 3, 15, 17
_HEAD = 1024
"""Bytes of a variable that hold its class, shape and name."""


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
            return loadmat(source.rewound(), variable_names=[name])[name]

    def take(name: str, index: tuple[Any, ...]) -> Cells:
        return np.asarray(loaded(name)[index])

    def columns() -> Columns:
        is_old = source.read(0, 6) != b"MATLAB"
        size = source.size if is_old else sum(size for size, _ in _elements(source))
        source.check_unpacked(size, in_memory=True)
        for name, shape, kind in whosmat(source.rewound()) if is_old else _variables(source):
            if not name[:1].isalpha() or kind in ("char", "sparse", "function"):
                continue
            if kind == "double" and math.prod(shape) > 1:
                node: Any = Array(shape, np.dtype(float), partial(take, name))
            else:
                node = _tree(loaded(name)) if kind in ("double", "struct", "cell") else Object(kind)
            yield from workspace.columns(Field(name), node)
        workspace.finish()

    source.opened.callback(loaded.cache_clear)
    workspace = Workspace(source)
    return ArrayTable(source, columns(), workspace.notices, workspace.settings)


def _tree(value: Any) -> Any:
    """Of what scipy has loaded."""
    if not isinstance(value, np.ndarray) or not value.size:
        return None
    if (kind := type(value).__name__) == "MatlabOpaque":
        return Object(value.flat[0][-2].decode(errors="replace") if len(value.dtype) > 3 else "unknown")
    if kind in ("MatlabObject", "MatlabFunction"):
        return Object(getattr(value, "classname", "function_handle"))
    items = value.ravel("F")
    if value.dtype.names:
        structures = [{part: _tree(item[part]) for part in value.dtype.names} for item in items]
        return structures[0] if len(items) == 1 else Elements(structures, "()")
    if value.dtype.hasobject:
        return Elements([_tree(item) for item in items], "{}")
    if value.size == 1 or value.dtype.kind == "U":
        return items[0].item()
    return Array(value.shape, value.dtype, value.__getitem__)


def _order(source: Source) -> str:
    return "<" if source.read(126, 2) == b"IM" else ">"


def _elements(source: Source) -> Iterator[tuple[int, bytes]]:
    """For each variable, the size that it states when unpacked, and its first bytes."""
    order, at, size = _order(source), 128, source.size
    while at + 8 <= size:
        head = source.read(at, 2 * _HEAD)
        kind, length = struct.unpack_from(order + "II", head)
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[8:], _HEAD)
        yield struct.unpack_from(order + "II", head)[1], head[8:]
        at += 8 + length


def _variables(source: Source) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """As `whosmat` lists them, which fails on an object. All numbers are "double", and an object has its class."""
    order = _order(source)
    for size, head in _elements(source):
        if not size:
            continue
        flags, second, third, *rest = islice(_parts(head, order), 4)
        code = struct.unpack_from(order + "I", flags)[0] & 0xFF
        if code == _OPAQUE:
            yield second.decode("latin1"), (), rest[0].decode("latin1")
        else:
            kind = rest[0].decode("latin1") if code == _OBJECT else _CLASSES.get(code, "double")
            yield third.decode("latin1"), struct.unpack(f"{order}{len(second) // 4}i", second), kind


def _parts(data: bytes, order: str) -> Iterator[bytes]:
    """Up to four bytes may share the eight of their tag."""
    at = 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(order + "II", data, at)
        start, length = (at + 4, kind >> 16) if kind >> 16 else (at + 8, length)
        yield data[start : start + length]
        at = -(-(start + length) // 8) * 8
