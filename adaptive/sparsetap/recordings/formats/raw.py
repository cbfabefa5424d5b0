"""Samples with no header, as software-defined radios save them. Their type is stated, never guessed."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..datatypes import EXAMPLES, Datatype
from ..source import Source
from ..table import Cells, Field, RecordingError, Table
from .arrays import ArrayTable, Reader, strided

ADVICE = f"if it holds raw I/Q samples, give their type with --datatype: {EXAMPLES}"


class Segment(NamedTuple):
    """Samples that follow one another in the file."""

    first: int
    """Its place in the signal, in which lost samples count too."""
    length: int
    offset: int
    """Its first byte."""


def open_raw(source: Source, datatype: Datatype) -> Table:
    count, left = divmod(source.size, datatype.size)
    if not count:
        raise RecordingError(f"{source.path} holds no samples")
    notices = [f"{source.path} ends within a sample, so it is cut short or of another type"] * bool(left)
    reader = channel_reader(source, datatype, [Segment(0, count, 0)], 0, 1)
    table = ArrayTable(source, [(Field(length=count), reader)], notices)
    table.sound = datatype.sound
    return table


def channel_reader(
    source: Source, datatype: Datatype, segments: Sequence[Segment], channel: int, channels: int
) -> Reader:
    """For one of several interleaved channels. A sample between the segments is missing."""
    frame = channels * datatype.size
    stored = np.dtype([("i", datatype.part), ("q", datatype.part)][: 1 + datatype.complex])

    def read(start: int, stop: int) -> Cells:
        values = np.full(stop - start, np.nan, complex if datatype.complex else float)
        low = max(0, bisect.bisect_right(segments, start, key=lambda each: each.first) - 1)
        for segment in segments[low : bisect.bisect_left(segments, stop, key=lambda each: each.first)]:
            first, end = max(start, segment.first), min(stop, segment.first + segment.length)
            if first < end:
                offset = segment.offset + (first - segment.first) * frame + channel * datatype.size
                parts = strided(source.file, offset, frame, stored, end - first).view(datatype.part)
                values[first - start : end - start] = (parts.astype(float) - datatype.centre).view(
                    values.dtype
                )
        return values

    return read
