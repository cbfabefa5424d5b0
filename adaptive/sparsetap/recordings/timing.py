"""Columns that hold time: they are not signals, but they show whether the samples are evenly spaced."""

import re
from datetime import datetime

import numpy as np

from ..arrays import Floats
from .table import RecordingError, Table, bare

_NAMES = re.compile(r"t|(date ?)?time ?(stamp)?|date|zeit|sec(ond)?s?|index|sample|step|(time|t)_[mun]?s")
UNEVEN = 0.5
"""A step that differs from the usual one by this share of it is a lost or an extra sample."""


def _stamps(table: Table, index: int) -> Floats | None:
    if index not in table.faults:
        return table.values[: table.length(index), index]
    try:
        moments = [datetime.fromisoformat(cell.strip()) for cell in table.words[index]]
        return np.array([(moment - moments[0]).total_seconds() for moment in moments])
    except (KeyError, ValueError, TypeError):
        return None


def time_columns(table: Table) -> list[int]:
    """Those named as time, those of dates, and a first column that counts."""
    found = []
    for index in range(table.width):
        stamps = _stamps(table, index) if index in table.faults or index == 0 else None
        steps = np.diff(stamps) if stamps is not None and len(stamps) > 3 else np.zeros(1)
        counts = table.width > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
        named = table.names and _NAMES.fullmatch(bare(table.names[index]))
        if (stamps is not None and index in table.faults) or (named and table.names[index] != "T") or counts:
            found.append(index)
    return found


def check_spacing(table: Table, index: int) -> list[str]:
    """Notices about a time column. Raises if the file runs backwards."""
    stamps = _stamps(table, index)
    if stamps is None or len(stamps) < 3 or not np.isfinite(stamps).all():
        return []
    steps = np.diff(stamps)
    usual = np.median(steps)
    if usual < 0:
        raise RecordingError(
            f"{table.path}, {table.label(index)}: time runs backwards; sort the rows oldest first"
        )
    odd = np.flatnonzero(np.abs(steps - usual) > UNEVEN * usual)
    if usual == 0 or not len(odd):
        return []
    where = f"line {table.lines[odd[0] + 1]}" if table.lines else f"sample {odd[0] + 2}"
    return [
        f"{table.path}, {table.label(index)}: {len(odd):,} step(s) differ from the usual {usual:g}, first at {where}; "
        "the samples are taken as evenly spaced"
    ]
