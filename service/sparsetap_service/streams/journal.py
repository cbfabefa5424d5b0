"""The stored form of a stream's changes: records of entries.

A record is a prefix, a JSON header with the counters as they stood afterwards (under the key "ledger") and the kind
and size of each entry, and then the entries' bytes. A checkpoint is a record whose one entry loads a filter's
whole state.
"""

import re
import struct
import zlib
from collections.abc import Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
import orjson

from sparsetap.specs import AnySpec, parse_spec

from ..store.base import Record
from .ordering.counters import Counters

FORMAT = 2
"""It adds the lengths of gaps. A record without one is still written as format 1."""
_MAGIC = b"STJR"
UNSERIAL_RECORDS = 1024
"""How far back fingerprints are looked for in records without serial numbers, as release 869c560 wrote them."""
_PREFIX = struct.Struct("<4sHII")  # magic, format, CRC-32 of the rest, length of the header
_LENGTH = struct.Struct("<Q")
_DELIVERY_FIELDS = ("redelivered", "serial", "confirmed")
_PROGRESS_FIELDS = ("arrived", "usual_pause", "restarts")
"""Counters that stand beside the ledger, where a release that does not know them passes over them."""
_DELIVERY = re.compile(rb'\{"delivery":\[\d+,(\d+),(-?\d+)\]')
_FINGERPRINTS = re.compile(rb'"receipts":"((?:[0-9a-f]{2})*)"')


class Kind(StrEnum):
    SAMPLES = "samples"
    """Rows as `row_type` gives them."""
    GAP = "gap"
    """The number of samples missed, as a little-endian uint64, or nothing if that is not known."""
    RETUNE = "retune"
    """The new spec, as JSON."""
    RESET = "reset"
    """The spec to start again with, as JSON."""
    LOAD = "load"
    """A filter's checkpoint."""


class Entry(NamedTuple):
    kind: Kind
    data: bytes | bytearray | memoryview = b""

    def ticks(self, row: np.dtype[Any]) -> int:
        """How far it moves the stream's clock."""
        return len(self.data) // row.itemsize if self.kind is Kind.SAMPLES else 1


def row_type(spec: AnySpec) -> np.dtype[Any]:
    """A sample, `u..., y`, as little-endian float64 or complex128. It stays the same for all of a stream's life."""
    return np.dtype(("<c16" if spec.complex else "<f8", (spec.inputs + 1,)))


def spec_entry(kind: Kind, spec: AnySpec) -> Entry:
    return Entry(kind, spec.model_dump_json().encode())


def spec_of(entry: Entry) -> AnySpec:
    return parse_spec(str(entry.data, "utf-8"))


def gap_entry(length: int | None) -> Entry:
    return Entry(Kind.GAP, b"" if length is None else _LENGTH.pack(length))


def gap_length(entry: Entry) -> int | None:
    return _LENGTH.unpack(entry.data)[0] if entry.data else None


def pack(counters: Counters, entries: Sequence[Entry]) -> bytes:
    ledger = vars(counters).copy()
    delivery = [ledger.pop(name) for name in _DELIVERY_FIELDS]
    fields: dict[str, object] = {"ledger": ledger, "entries": [(kind, len(data)) for kind, data in entries]}
    if any(progress := [ledger.pop(name) for name in _PROGRESS_FIELDS]):
        fields["progress"] = progress
    header = orjson.dumps({"delivery": delivery} | fields if any(delivery[:2]) else fields)
    checksum = zlib.crc32(header)
    for _, data in entries:
        checksum = zlib.crc32(data, checksum)
    version = FORMAT if any(kind is Kind.GAP and data for kind, data in entries) else 1
    prefix = _PREFIX.pack(_MAGIC, version, checksum, len(header))
    return b"".join([prefix, header, *(data for _, data in entries)])


def unpack(payload: bytes) -> tuple[Counters, list[Entry]]:
    """Raises `ValueError` if the record is damaged."""
    if not isinstance(payload, bytes) or len(payload) < _PREFIX.size or not payload.startswith(_MAGIC):
        raise ValueError("it is not a journal record")
    _, version, checksum, end = _PREFIX.unpack_from(payload)
    if not 1 <= version <= FORMAT:
        raise ValueError(f"it has format {version}, and this release reads formats 1 to {FORMAT}")
    body = memoryview(payload)[_PREFIX.size :]
    if zlib.crc32(body) != checksum:
        raise ValueError("its checksum does not match")
    header, entries = orjson.loads(body[:end]), []
    for kind, size in header["entries"]:
        entries.append(Entry(Kind(kind), body[end : end + size]))
        end += size
    counters = Counters(
        **header["ledger"],
        **dict(zip(_DELIVERY_FIELDS, header.get("delivery", ()), strict=False)),
        **dict(zip(_PROGRESS_FIELDS, header.get("progress", ()), strict=False)),
    )
    counters.earlier = tuple((run, next_seq, checksums) for run, next_seq, checksums in counters.earlier)
    return counters, entries


def fingerprints(records: Sequence[Record]) -> list[tuple[str, int, int]]:
    """The fingerprints that may still count, oldest first, each lot with its record's `serial` and `confirmed`.

    `records` are a stream's journal and checkpoints. Their headers are searched, which costs less than unpacking.
    """
    found, latest_confirmed = [], -1
    for age, (_, _, payload) in enumerate(sorted(records, key=lambda record: -record.position)):
        if not isinstance(payload, bytes) or len(payload) < _PREFIX.size:
            continue
        delivery = _DELIVERY.match(payload, _PREFIX.size)
        serial, confirmed = map(int, delivery.groups()) if delivery else (0, -1)
        latest_confirmed = max(latest_confirmed, confirmed)
        if serial <= latest_confirmed or (not serial and age >= UNSERIAL_RECORDS):
            if delivery or age >= UNSERIAL_RECORDS:  # Otherwise it may only be damaged.
                break
        elif receipts := _FINGERPRINTS.search(payload, 0, _PREFIX.size + _PREFIX.unpack_from(payload)[3]):
            found.append((receipts[1].decode(), serial, confirmed))
    return found[::-1]


def stretches(records: Sequence[Record], size: int) -> list[bytes]:
    """The last `size` bytes of samples since any reset or restore, cut at gaps."""
    found = [bytearray()]
    for record in records:
        try:
            entries = unpack(record.payload)[1]
        except ValueError:
            entries = [Entry(Kind.GAP)]
        for kind, data in entries:
            if kind is Kind.SAMPLES:
                found[-1] += data
            elif kind is not Kind.RETUNE:
                found = [*(found if kind is Kind.GAP else ()), bytearray()]
    kept = []
    for stretch in reversed(found):
        if stretch and size > 0:
            kept.append(bytes(stretch[-size:]))
            size -= len(stretch)
    return kept[::-1]
