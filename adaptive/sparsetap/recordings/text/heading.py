"""What stands above the samples of a text table: titles, settings, names, units and limits."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..names import LIKE_TIME, is_time_name
from ..table import plain
from ..words import is_unit, readings
from .layout import Layout, Row, is_comment

_LIKE_A_UNIT = re.compile(r"|[\[(].*[\])]|.*[°%/µμ²³Ω].*|-|TS|RN|(?i:units?|sequence|steps|deg\w*|sec\w*)")
_SYMBOLS = frozenset("tThHSJB")
"""Units that are more often the names of quantities."""
_NEVER_NAMES = frozenset({"", "na", "n/a", "#n/a", "null", "none", "nan", "bad", "unavailable", "unknown"})


class Heading(NamedTuple):
    names: list[str]
    units: list[str]
    aliases: list[str]
    """The words above the names. They are the true names if the units were not known for such."""
    start: int
    """How many rows come before the samples."""
    summaries: list[int]
    """The lines of limits and the like."""


def find_heading(rows: Sequence[Row], layout: Layout, *, spaced: bool) -> Heading:
    """`spaced` says that spaces separate the cells."""
    first = _first_sample(rows, layout)
    wordy: dict[int, list[str]] = {}
    settings = any(layout.is_sample(cells) for _, cells in rows[:first])
    for at, (_, cells) in enumerate(rows[:first]):
        if settings and cells and cells[0].strip():
            wordy[at] = []
            continue
        cells = _uncommented(cells, layout)
        cells = _regrouped(cells, layout) if spaced else cells
        if _may_name(cells, layout, just_above=at == first - 1, alone=not wordy):
            wordy[at] = [cell.strip() for cell in cells]
    last = max(wordy, default=-1)
    start = _first_like_a_sample(rows, last + 1, first, layout)
    summaries = [line for line, cells in rows[last + 1 : start] if wordy and layout.is_summary(cells)]
    top = last
    while top - 1 in wordy:
        top -= 1
    stack = [wordy[at] for at in range(top, last + 1) if wordy.get(at)]
    return Heading(*_names_and_units(stack, layout), start, summaries)


def _first_sample(rows: Sequence[Row], layout: Layout) -> int:
    labelled: dict[str, int] = {}
    for at, (_, cells) in enumerate(rows):
        if layout.is_sample(cells):
            label = cells[0].strip()
            if not layout.margin or not label[:1].isalpha() or label in labelled:
                # Several rows with different labels in the margin are settings, with a value for each channel.
                return at if len(labelled) >= 3 and not label else min([at, *labelled.values()])
            labelled[label] = at
    # A long table may begin with a series of words.
    stamped = (at for at, (_, cells) in enumerate(rows) if layout.has_stamp(cells))
    return min(labelled.values()) if labelled else next(stamped, len(rows))


def _regrouped(words: list[str], layout: Layout) -> list[str]:
    """Among spaces, a unit in brackets belongs to the name before it, and one name may cover a date and a time."""
    cells = words
    if len(words) > layout.width:
        cells = re.split(r"\n(?![(\[])", "\n".join(words))
        cells = [cell.replace("\n", " ") for cell in cells]
    return ["date", *cells] if {0, 1} <= layout.stamped and len(cells) == layout.width - 1 else cells


def _uncommented(cells: list[str], layout: Layout) -> list[str]:
    if not is_comment(cells):
        return cells
    if cells[0].strip() == "#" and 0 in layout.numeric and len(cells) > 1:
        # It is the name of the row numbers, if the other names then stand over their columns.
        timed = bool(LIKE_TIME.fullmatch(plain(cells[1])))
        if timed if 1 in layout.stamped else len(cells) == layout.width and cells[-1].strip():
            return cells
    first = cells[0].strip().lstrip("#%/ ")
    return [first, *cells[1:]] if first else cells[1:]


def _may_name(cells: list[str], layout: Layout, *, just_above: bool, alone: bool) -> bool:
    filled = {i: cells[i] for i in layout.numeric if i < len(cells) and cells[i].strip()}
    covers = 2 * len(filled) > len(layout.numeric) and layout.is_whole(cells)
    # Too few names just above the samples mean that the samples were split wrongly, which must not pass.
    if layout.has_stamp(cells) or not (covers or (just_above and len(filled) > 1 and alone)):
        return False
    if any(layout.is_value(*cell) for cell in filled.items()):
        # Channels and tags may be numbered, but then the time column gives the row away.
        numbered = all(cell.strip().isdecimal() or not readings(cell) for cell in filled.values())
        return covers and numbered and is_time_name(cells[min(layout.numeric | layout.stamped)])
    if not all(layout.is_readable(*cell) for cell in filled.items()):
        return True
    # Words for no value, of which some, such as "error", are also names.
    words = [cell.strip().lower() for cell in filled.values()]
    if any(is_time_name(cells[i]) for i in layout.stamped if i < len(cells)):
        return True
    return alone and len(set(words)) == len(words) and not set(words) & (_NEVER_NAMES | layout.missing)


def _names_and_units(stack: list[list[str]], layout: Layout) -> tuple[list[str], list[str], list[str]]:
    """Which of the neighbouring rows of words names the columns, which gives their units, and which is above."""
    columns = layout.numeric | layout.stamped

    def like_units(cells: list[str]) -> bool:
        own = cells[: max(columns) + 1]
        count = sum(
            bool(_LIKE_A_UNIT.fullmatch(cell[:80])) or (is_unit(cell) and cell not in _SYMBOLS)
            for cell in own
        )
        return 2 * count >= len(own) or any(is_unit(cell) and not cell.isalnum() for cell in own)

    def names_time(cells: list[str]) -> bool:
        return any(
            is_time_name(cell) and not is_unit(cell) and cell != "TS" for cell in cells[: max(columns) + 1]
        )

    if not stack:
        return [], [], []
    timed = [at for at, cells in enumerate(stack) if names_time(cells)]
    if timed:
        at = next((at for at in reversed(timed) if not like_units(stack[at])), timed[0])
    else:
        at = next((at - 1 for at in range(len(stack) - 1, 0, -1) if like_units(stack[at])), len(stack) - 1)
    below = stack[at + 1 :]
    return stack[at], next(filter(like_units, below), below[0] if below else []), stack[at - 1] if at else []


def _first_like_a_sample(rows: Sequence[Row], after: int, start: int, layout: Layout) -> int:
    """Step back over rows with a typing mistake or only missing values, which must not pass for titles."""
    lead = min(layout.numeric)
    while start > after:
        cells = rows[start - 1][1]
        if not "".join(cells).strip():
            # One empty row under the names of several columns is only a space.
            empty = all(
                not "".join(own).strip() and layout.is_whole(own or [""]) for _, own in rows[after:start]
            )
            return after if after and empty and (start - after > 1 or layout.numeric == {0}) else start
        if not layout.is_whole(cells) or is_comment(cells) or layout.is_summary(cells):
            break
        readable = [layout.is_readable(i, cells[i]) for i in layout.numeric if cells[i].strip()]
        if not (any(readable) or layout.has_stamp(cells)):
            break
        is_setting = not re.match(r"\s*[-+.\d]|\s*$", cells[lead]) and not layout.is_readable(
            lead, cells[lead]
        )
        if not after and not layout.has_stamp(cells) and (is_setting or layout.stamped):
            break  # Such as "Rate,1000".
        start -= 1
    return start
