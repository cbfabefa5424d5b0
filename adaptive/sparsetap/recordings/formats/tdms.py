"""National Instruments' TDMS files: one column a channel, named group/channel."""

from functools import partial
from typing import Any

import numpy as np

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
            field = Field(name, unit, rate_among(channel.properties), len(channel), zoned=True)
            yield field, partial(_read, channel)

    return ArrayTable(source, columns(), [f"{source.path} was not closed; read what is whole"] * unfinished)


def _read(channel: Any, start: int, stop: int) -> Cells:
    return np.asarray(channel.read_data(start, stop - start))
