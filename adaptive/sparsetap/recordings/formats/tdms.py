"""National Instruments' TDMS files: one column a channel, named group/channel."""

from functools import partial
from typing import Any

import numpy as np

from ..names import seconds_in
from ..source import Source
from ..table import Cells, Field, Table
from .arrays import ArrayTable, Columns, rate_among


def is_tdms(head: bytes) -> bool:
    return head.startswith(b"TDSm")


def open_tdms(source: Source) -> Table:
    library = source.library("nptdms", "a TDMS file")
    with source.guarded():
        file = source.opened.enter_context(library.TdmsFile.open(source.rewound()))
        channels = [channel for group in file.groups() for channel in group.channels() if len(channel)]
        source.check_unpacked(sum(map(len, channels)))
        unfinished = file.file_status.incomplete_final_segment

    def columns() -> Columns:
        for channel in channels:
            name, unit = (
                f"{channel.group_name}/{channel.name}",
                str(channel.properties.get("unit_string", "")),
            )
            about = channel.properties
            axis = str(about.get("wf_xunit_string", "")).strip()
            seconds = seconds_in(axis) or 1.0
            rate = rate_among({"dt": about.get("wf_increment", 0.0) * seconds}) or rate_among(about)
            field = Field(name, unit, rate, len(channel), zoned=True, start=_start(about, seconds))
            yield field, partial(_read, channel)

    return ArrayTable(source, columns(), [f"{source.path} was not closed; read what is whole"] * unfinished)


def _start(about: dict[str, Any], seconds: float) -> int | None:
    """The offset is in units of so many `seconds`. A waveform with no time of its own has that of 1904."""
    if "wf_increment" not in about:
        return None
    moment = about.get("wf_start_time")
    microseconds = (
        int(moment.astype("datetime64[us]").astype(np.int64)) if isinstance(moment, np.datetime64) else 0
    )
    return 1000 * max(microseconds, 0) + round(1e9 * seconds * float(about.get("wf_start_offset", 0.0)))


def _read(channel: Any, start: int, stop: int) -> Cells:
    return np.asarray(channel.read_data(start, stop - start))
