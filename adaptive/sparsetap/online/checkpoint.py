"""The stored form of a filter: a JSON header, raw little-endian arrays, and a checksum.

A filter's state is a tree of named tuples and dicts, whose leaves are arrays, records and dataclasses. Each value is
stored under the name that the tables in `stored_names.py` give it. One that an older checkpoint lacks keeps its
starting value.
"""

import copy
import dataclasses
import json
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..pairs import to_json
from .stored_names import Names

MAGIC = b"STCK"
FORMAT = 3
"""The latest, which only a transfer function is stored in. Format 1 differs from 2 in what a NARMAX filter
stores, and an
FIR filter with the automatic penalty."""
_PREFIX = struct.Struct("<4sHII")  # magic, format, CRC-32 of the rest, length of the header
_UNSAVED = ("scratch", "fixed", "derived")  # working space, and what follows from the spec or from the rest
_SHAPE = ("format", "spec", "samples", "leader", "layout", "room", "taped")
"""Keys of the header that say what to allocate, before anything is loaded into it."""
_CONTENTS = ("scalars", "arrays", "widths")


Unpacked = tuple[dict[str, Any], memoryview]
"""A header, and the bytes of the arrays."""


class Contents(NamedTuple):
    shape: dict[str, Any]
    state: Any
    names: Names


def _leaves(state: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    parts = state.items() if isinstance(state, Mapping) else zip(state._fields, state, strict=True)
    for name, part in parts:
        if name in _UNSAVED or part is None:
            continue
        if isinstance(part, tuple | Mapping):
            yield from _leaves(part, f"{path}{name}.")
        else:
            yield path + name, part


def _fields(leaf: Any) -> tuple[str, ...]:
    """Of a record or a dataclass. A plain array has none."""
    if isinstance(leaf, np.ndarray):
        return leaf.dtype.names or ()
    return tuple(field.name for field in dataclasses.fields(leaf))


def paths_in(state: Any) -> Iterator[str]:
    """The dotted path of every value that has to be stored."""
    for path, leaf in _leaves(state):
        yield from [f"{path}.{field}" for field in _fields(leaf)] or [path]


def copy_of(contents: Contents) -> Contents:
    """It packs to the same bytes, whatever becomes of the filter meanwhile."""
    leaves = _leaves(contents.state)
    state = {
        path: leaf.copy() if isinstance(leaf, np.ndarray) else copy.deepcopy(leaf) for path, leaf in leaves
    }
    return contents._replace(state=state)


def pack(contents: Contents) -> bytes:
    header, names, chunks = dict(contents.shape), contents.names, []
    scalars: dict[str, dict[str, Any]] = {}
    sizes, widths = {}, {}
    for path, leaf in _leaves(contents.state):
        for field in (fields := _fields(leaf)):
            group, _, key = names.name_of(f"{path}.{field}").rpartition(".")
            if isinstance(leaf, np.ndarray):
                scalars.setdefault(group, {})[key] = to_json(leaf[field].tolist())
            else:
                header.setdefault(group, {})[key] = getattr(leaf, field)
        if not fields and (name := names.name_of(path)) and leaf.any():
            # Spare room at the end of an array is all zeros, and is left out.
            flat = leaf.reshape(-1)
            sizes[name] = len(flat) - int((flat[::-1] != 0).argmax())
            if leaf.itemsize != 8:
                widths[name] = leaf.itemsize
            chunks.append(flat[: sizes[name]].astype(leaf.dtype.newbyteorder("<"), copy=False).tobytes())
    header |= {"scalars": scalars, "arrays": sizes, "widths": widths}
    text = json.dumps(header, separators=(",", ":")).encode()
    body = b"".join([text, *chunks])
    return _PREFIX.pack(MAGIC, names.format, zlib.crc32(body), len(text)) + body


def unpack(data: bytes) -> Unpacked:
    """The header gains its `format`."""
    if not isinstance(data, bytes | bytearray | memoryview) or len(data) < _PREFIX.size or data[:4] != MAGIC:
        raise ValueError("this is not a sparsetap checkpoint")
    _, version, checksum, length = _PREFIX.unpack_from(data)
    if not 1 <= version <= FORMAT:
        raise ValueError(f"the checkpoint has format {version}, and this release reads formats 1 to {FORMAT}")
    body = memoryview(data)[_PREFIX.size :]
    if zlib.crc32(body) != checksum:
        raise ValueError("the checkpoint is damaged: its checksum does not match")
    try:
        return json.loads(bytes(body[:length])) | {"format": version}, body[length:]
    except (ValueError, TypeError):
        raise ValueError("the checkpoint is damaged: its header cannot be read") from None


def stored_values(header: dict[str, Any], payload: memoryview) -> Iterator[tuple[str, Any]]:
    """By stored name: what JSON holds, or an array's bytes."""
    groups = {key: group for key, group in header.items() if key not in _SHAPE + _CONTENTS}
    for group, values in (*groups.items(), *header["scalars"].items()):
        yield from ((f"{group}.{key}", value) for key, value in dict(values).items())
    offset = 0
    for name, size in header["arrays"].items():
        length = size * header.get("widths", {}).get(name, 8)
        if offset + length > len(payload):
            raise ValueError(f"it ends within {name}")
        yield name, payload[offset : offset + length]
        offset += length


def split(header: dict[str, Any], payload: memoryview, group: str) -> tuple[Unpacked, Unpacked]:
    """The values whose names begin with `group`, and all the others."""
    arrays = {name: value for name, value in stored_values(header, payload) if name in header["arrays"]}

    def part(inside: bool) -> Unpacked:
        def chosen(entries: dict[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in entries.items() if (name.split(".")[0] == group) == inside}

        own = chosen(header) | {key: chosen(header.get(key, {})) for key in _CONTENTS}
        return own, memoryview(b"".join(chosen(arrays).values()))

    return part(True), part(False)


def load(header: dict[str, Any], payload: memoryview, state: Any, names: Names) -> None:
    """Fill a new `state`, of the shape that the header gives. Raises `ValueError` rather than lose a stored value."""
    values = {path: value for name, value in stored_values(header, payload) if (path := names.path_of(name))}
    for path, leaf in _leaves(state):
        if not (fields := _fields(leaf)):
            _fill(leaf.reshape(-1), values.pop(path, memoryview(b"")))
        for field in fields:
            if (value := values.pop(f"{path}.{field}", None)) is None:
                continue
            if isinstance(leaf, np.ndarray):
                leaf[field] = [complex(*pair) for pair in value] if leaf[field].dtype.kind == "c" else value
            else:
                setattr(leaf, field, value)
    if values:
        raise ValueError(f"its filter has no place for {', '.join(values)}")


def _fill(flat: NDArray[Any], stored: memoryview | list[float]) -> None:
    if isinstance(stored, list):  # One number has since become one for each entry.
        flat[:] = stored
        return
    start = np.frombuffer(stored, flat.dtype.newbyteorder("<"))
    flat[: len(start)] = start
    if flat[len(start) :].any():  # Zeros that were never touched take no memory.
        flat[len(start) :] = 0
