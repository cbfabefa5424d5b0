"""The stored form of a filter: a JSON header, raw little-endian arrays, and a checksum.

Arrays and record fields are stored by name. A later release may add some, which then keep their starting
values when an older checkpoint is read, or cease to use some, which are then passed over.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..pairs import to_json

MAGIC = b"STCK"
FORMAT = 2
"""Format 1 differs only in what an FIR filter with the automatic penalty stores."""
_PREFIX = struct.Struct("<4sHII")  # magic, format, CRC-32 of the rest, length of the header
_UNSAVED = ("scratch", "fixed", "derived")  # working space, and what follows from the spec or from the rest


def _walk(state: Any, path: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """Every array in a tree of named tuples that has to be stored, by its dotted name."""
    for name, part in zip(state._fields, state, strict=True):
        if name in _UNSAVED:
            continue
        if isinstance(part, tuple):
            yield from _walk(part, f"{path}{name}.")
        elif part is not None:
            yield path + name, part


def pack(header: dict[str, Any], state: Any) -> bytes:
    scalars, sizes, widths, chunks = {}, {}, {}, []
    for name, array in _walk(state):
        if array.dtype.names:
            scalars[name] = {field: to_json(array[field].tolist()) for field in array.dtype.names}
        elif array.any():
            # Spare room at the end of an array is all zeros, and is left out.
            flat = array.reshape(-1)
            sizes[name] = len(flat) - int((flat[::-1] != 0).argmax())
            if array.itemsize != 8:
                widths[name] = array.itemsize
            chunks.append(flat[: sizes[name]].astype(array.dtype.newbyteorder("<"), copy=False).tobytes())
    text = json.dumps(
        header | {"scalars": scalars, "arrays": sizes, "widths": widths}, separators=(",", ":")
    ).encode()
    body = b"".join([text, *chunks])
    return _PREFIX.pack(MAGIC, FORMAT, zlib.crc32(body), len(text)) + body


def unpack(data: bytes) -> tuple[dict[str, Any], memoryview]:
    """The header with its `format`, and the bytes of the arrays."""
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


def load(header: dict[str, Any], payload: memoryview, state: Any) -> None:
    """Fill a new `state`, of the shape that the header's spec gives, with what was stored."""
    arrays, offset = dict(_walk(state)), 0
    for name, array in arrays.items():
        for field in header["scalars"].get(name, {}).keys() & (array.dtype.names or ()):
            stored = header["scalars"][name][field]
            array[field] = [complex(*pair) for pair in stored] if array[field].dtype.kind == "c" else stored
        if not array.dtype.names:
            size, flat = header["arrays"].get(name, 0), array.reshape(-1)
            if flat[size:].any():
                flat[size:] = 0
    for name, size in header["arrays"].items():
        if name in arrays:
            array = arrays[name]
            array.reshape(-1)[:size] = np.frombuffer(payload, array.dtype.newbyteorder("<"), size, offset)
        offset += size * header.get("widths", {}).get(name, 8)
