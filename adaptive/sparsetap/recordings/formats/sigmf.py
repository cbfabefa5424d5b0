"""SigMF: raw samples, and their description in a JSON file beside them. Each channel is a column."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError

from .. import table
from ..datatypes import parse_datatype
from ..source import Source
from ..table import RecordingError, Sound, Table
from ..timing.joining import LONGEST_GAP
from .arrays import ArrayTable, Reader
from .raw import Segment, channel_reader

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
MAX_META = 2**26
"""Bytes of a description."""
MAX_RECORDINGS = 100
"""In an archive or a collection."""
MAX_LOST = 2**22
"""Samples that the gaps may add, beyond four for each that was recorded."""


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class _Global(_Core):
    datatype: str
    sample_rate: float | None = Field(None, ge=0, le=1e15)
    num_channels: int = Field(1, ge=1, le=1000)
    dataset: str | None = None
    offset: NonNegativeInt = 0
    trailing_bytes: NonNegativeInt = 0


class _Capture(_Core):
    sample_start: int = Field(0, ge=0, lt=2**64)
    header_bytes: NonNegativeInt = 0
    global_index: int | None = Field(None, ge=0, lt=2**64)
    datetime: str | None = None
    frequency: float | None = None


class _Meta(BaseModel):
    about: _Global = Field(alias="global")
    captures: list[_Capture] = []


class _Channels(NamedTuple):
    columns: list[tuple[table.Field, Reader]]
    sound: Sound


def is_description(source: Source, head: bytes) -> bool:
    return source.name.lower().endswith((META, COLLECTION)) or bool(
        re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"(global|captures|annotations)".*"core:\w+"', head, re.DOTALL)
    )


def is_pair(one: str, other: str) -> bool:
    """Whether these paths are the two files of one recording."""
    return one != other and one.replace(DATA, META) == other.replace(DATA, META)


def description_of(source: Source) -> Source | None:
    """Of a file of samples. One that is not named as SigMF's own must be named in the description."""
    meta = source.beside(name := PurePosixPath(source.name).stem + META)
    if source.name.lower().endswith(DATA):
        return meta
    with suppress(RecordingError):
        if meta and name != source.name and _parsed(meta).about.dataset == source.name:
            return meta
    return None


def open_sigmf(source: Source, descriptions: Sequence[Source]) -> Table:
    """The recordings that came as `source`. If they are several, their columns have their names."""
    if descriptions[0].name.lower().endswith(COLLECTION):
        descriptions = _collected(descriptions[0])
    notices: list[str] = []
    found = [
        _channels(meta, PurePosixPath(meta.name).stem * (len(descriptions) > 1), notices)
        for meta in descriptions
    ]
    opened = ArrayTable(source, (column for each in found for column in each.columns), notices)
    opened.sound = found[-1].sound
    return opened


def _document(meta: Source) -> Any:
    if meta.size > MAX_META:
        raise RecordingError(f"{meta.path} is over the limit of {MAX_META:,} bytes for SigMF metadata")
    try:
        return json.loads(meta.rewound().read())
    except (ValueError, RecursionError) as error:
        raise RecordingError(f"{meta.path} is not valid JSON: {error}") from None


def _parsed(meta: Source) -> _Meta:
    try:
        return _Meta.model_validate(_document(meta))
    except ValidationError as error:
        first = error.errors()[0]
        where = " ".join(map(str, first["loc"])) or "its content"
        problem = "must be an object" if first["type"] == "model_type" else first["msg"].lower()
        raise RecordingError(f"{meta.path} is not valid SigMF: {where}: {problem}") from None


def _collected(collection: Source) -> list[Source]:
    with collection.guarded(" in a SigMF collection"):
        streams = _document(collection)["collection"]["core:streams"]
        names = [each["name"] if isinstance(each, dict) else each[0] for each in streams]
        if not 0 < len(names) <= MAX_RECORDINGS:
            raise RecordingError(f"{collection.path} must list 1 to {MAX_RECORDINGS} recordings")
        return [_needed(collection, name.removesuffix(META) + META) for name in names]


def _needed(meta: Source, name: str) -> Source:
    if found := meta.beside(name):
        return found
    raise RecordingError(
        f'{meta.path} only describes samples, and "{name[:200]}" is not beside it; '
        "keep the files together, or give them as one .sigmf archive"
    )


def _channels(meta: Source, name: str, notices: list[str]) -> _Channels:
    described = _parsed(meta)
    about = described.about
    try:
        datatype = parse_datatype(about.datatype)
    except RecordingError as error:
        raise RecordingError(f"{meta.path}: {error}") from None
    data = _needed(meta, about.dataset or PurePosixPath(meta.name).stem + DATA)
    remarks: list[str] = []
    segments = _segments(data, described, about.num_channels * datatype.size, remarks)
    data.check_unpacked((segments[-1].first + segments[-1].length) * about.num_channels * datatype.size)
    tunings = [*dict.fromkeys(each.frequency for each in described.captures if each.frequency is not None)]
    if len(tunings) > 1:
        remarks.append(
            f"it is retuned from {tunings[0]:.12g} Hz to {tunings[1]:.12g} Hz, which changes the channel"
        )
    notices += [f"{meta.path}: {remark}" for remark in remarks]
    columns = [
        (
            table.Field(
                f"{name}({channel + 1})" if name and about.num_channels > 1 else name,
                rate=about.sample_rate or None,
                length=segments[-1].first + segments[-1].length,
            ),
            channel_reader(data, datatype, segments, channel, about.num_channels),
        )
        for channel in range(about.num_channels)
    ]
    return _Channels(columns, datatype.sound)


def _segments(data: Source, meta: _Meta, frame: int, remarks: list[str]) -> list[Segment]:
    """One for each capture that the file holds samples of. `frame` is the bytes of a sample of all channels."""
    captures = sorted(meta.captures, key=lambda each: each.sample_start) or [_Capture.model_validate({})]
    # Indices count from core:offset, though some writers count from the file's start all the same.
    origin = meta.about.offset * (captures[0].sample_start >= meta.about.offset)
    starts = [0, *(each.sample_start - origin for each in captures)]
    offset, end = 0, data.size - meta.about.trailing_bytes
    held: list[tuple[int, int]] = []
    for header, start, stop in zip(
        [0, *(each.header_bytes for each in captures)], starts, [*starts[1:], None], strict=True
    ):
        room = max(0, end - (offset := offset + header)) // frame
        held.append((room if stop is None else min(room, stop - start), offset))
        offset += frame * (room if stop is None else stop - start)
    if not (recorded := sum(count for count, _ in held)):
        raise RecordingError(f"{data.path} holds no samples")
    if offset != end:
        remarks.append(f"its samples end sooner than it says, or within one; read {recorded:,}")
    gaps = [0, 0, *_lost(captures, meta.about.sample_rate, remarks)]
    gaps = [gap if count else 0 for gap, (count, _) in zip(gaps, held, strict=True)]
    if lost := sum(gaps):
        remarks.append(f"its captures mark {lost:,} sample(s) as lost, which count as missing")
    if lost > 4 * recorded + MAX_LOST:
        gaps = [min(gap, LONGEST_GAP) for gap in gaps]
        # Only the channels of one recording stay aligned when its gaps are shortened.
        if meta.about.num_channels == 1 or sum(gaps) > 4 * recorded + MAX_LOST:
            raise RecordingError(
                f"{data.path} has {recorded:,} samples, and gaps of {lost:,} between them; save one capture alone"
            )
        remarks.append(
            f"long gaps are shortened to {LONGEST_GAP:,}, so it keeps step with no other recording"
        )
    segments, first = [], 0
    for gap, (count, offset) in zip(gaps, held, strict=True):
        segments += [Segment(first + gap, count, offset)] * bool(count)
        first += gap + count
    return segments


def _lost(captures: list[_Capture], rate: float | None, remarks: list[str]) -> list[int]:
    """The samples between each two captures, by the receiver's count or else by times that resolve one sample."""
    decimals = (re.search(r"\.(\d{1,9})|$", each.datetime or "") for each in captures)
    resolution = (rate or 0.0) * 10.0 ** -max(len(found[1] or "") for found in decimals if found)
    gaps, unknown, ahead = (
        [],
        [],
        (captures[0].global_index or captures[0].sample_start) - captures[0].sample_start,
    )
    for before, after in pairwise(captures):
        gap, exact = 0, True
        if after.global_index is not None:
            gap = after.global_index - after.sample_start - ahead
        elif rate and (seconds := _seconds_between(before.datetime, after.datetime)) is not None:
            gap, exact = round(seconds * rate) - (after.sample_start - before.sample_start), resolution <= 1
            gap *= abs(gap) > resolution
        if gap < 0 or (gap and not exact):
            unknown.append(after.sample_start)
        gaps.append(max(gap, 0) * exact)
        ahead += gap
    if unknown:
        remarks.append(
            f"{len(unknown):,} capture(s) do not follow on from the one before, first at sample {unknown[0]:,}, and "
            "the number of lost samples is not known; the delay against another recording may jump there"
        )
    return gaps


def _seconds_between(one: str | None, other: str | None) -> float | None:
    moments = [
        re.fullmatch(r"([12]\d{3}-[-\d]+T[\d:]+(?:\.\d{1,9})?)\d*Z?", text or "") for text in (one, other)
    ]
    with suppress(ValueError):
        first, second = (np.datetime64(moment[1], "ns") for moment in moments if moment)
        return float((second - first) / np.timedelta64(1, "s"))
    return None
