"""The stored form of a filter: a JSON header, raw little-endian arrays, and a checksum.

Arrays and record fields are stored by name. A later release may add some, which then keep their starting
values when an older checkpoint is read.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAGIC = b"STCK"
FORMAT = 1
_PREFIX = struct.Struct("<4sHII")  # magic, format, CRC-32 of the rest, length of the header
_UNSAVED = ("scratch", "fixed")  # working space, and what follows from the spec


def _walk(state: Any, path: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """Every array in a tree of named tuples that has to be stored, by its dotted name."""
    for name, part in zip(state._fields, state, strict=True):
        if name in _UNSAVED:
            continue
        if isinstance(part, tuple):
            yield from _walk(part, f"{path}{name}.")
        else:
            yield path + name, part


def pack(header: dict[str, Any], state: Any) -> bytes:
    scalars, sizes, chunks = {}, {}, []
    for name, array in _walk(state):
        if array.dtype.names:
            scalars[name] = {field: array[field].tolist() for field in array.dtype.names}
        elif array.any():
            # Spare room at the end of an array is all zeros, and is left out.
            flat = array.reshape(-1)
            sizes[name] = len(flat) - int((flat[::-1] != 0).argmax())
            chunks.append(flat[: sizes[name]].astype(array.dtype.newbyteorder("<"), copy=False).tobytes())
    text = json.dumps(header | {"scalars": scalars, "arrays": sizes}, separators=(",", ":")).encode()
    body = b"".join([text, *chunks])
    return _PREFIX.pack(MAGIC, FORMAT, zlib.crc32(body), len(text)) + body


def unpack(data: bytes) -> tuple[dict[str, Any], memoryview]:
    """The header, and the bytes of the arrays."""
    if not isinstance(data, bytes | bytearray | memoryview) or len(data) < _PREFIX.size or data[:4] != MAGIC:
        raise ValueError("this is not a sparsetap checkpoint")
    _, version, checksum, length = _PREFIX.unpack_from(data)
    if version != FORMAT:
        raise ValueError(f"the checkpoint has format {version}, and this release reads format {FORMAT}")
    body = memoryview(data)[_PREFIX.size :]
    if zlib.crc32(body) != checksum:
        raise ValueError("the checkpoint is damaged: its checksum does not match")
    try:
        return json.loads(bytes(body[:length])), body[length:]
    except ValueError:
        raise ValueError("the checkpoint is damaged: its header cannot be read") from None


def load(header: dict[str, Any], payload: memoryview, state: Any) -> None:
    """Fill a new `state`, of the shape that the header's spec gives, with what was stored."""
    arrays, offset = dict(_walk(state)), 0
    for name, fields in header["scalars"].items():
        for field, values in fields.items():
            arrays[name][field] = values
    for name, array in arrays.items():
        if not array.dtype.names:
            size, flat = header["arrays"].get(name, 0), array.reshape(-1)
            if flat[size:].any():
                flat[size:] = 0
    for name, size in header["arrays"].items():
        array = arrays[name]
        array.reshape(-1)[:size] = np.frombuffer(payload, array.dtype.newbyteorder("<"), size, offset)
        offset += size * array.itemsize
