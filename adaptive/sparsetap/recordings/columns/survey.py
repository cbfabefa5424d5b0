"""What each column of a table holds, judged from its name and its first rows."""

import math
import re
from collections.abc import Iterable
from functools import cache, cached_property
from itertools import islice
from typing import Literal

import numpy as np

from ...arrays import Floats
from .. import names
from ..cells import Numbers, is_number, is_worded, texts
from ..complex_cells import complex_of
from ..instants import HOUR, per_second, spelling_of
from ..options import Options, missing_words
from ..table import PREVIEW, Cells, Table, bare, plain
from ..words import word_value
from .stamps import read_stamps

Content = Literal["numbers", "worded", "stamps", "text", "empty"]
Role = Literal["signal", "time", "counter", "id", "remark"]

MAX_EXAMINED = 16
"""Columns of arrays whose values are looked at unasked. A look may load a whole variable."""
EPOCHS = 6e8, 4.2e9
"""Seconds since 1970 that look like a date: 1989 to 2103."""


class Survey:
    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.columns = range(len(table.fields))
        # A name is judged without the group or structure that holds it.
        self.names = [plain(_leaf(field.name)) for field in table.fields]
        self.preview, self.content = cache(table.preview), cache(self._content)
        self.numbers, self.role = cache(self._numbers), cache(self._role)
        self.axes = {name for field in table.fields for name in field.times}
        self.is_complex = cache(self._is_complex)

    def peers(self, column: int) -> list[int]:
        """The columns that could share its rows, itself included."""
        fields = self.table.fields
        return [at for at in self.columns if fields[at].length == fields[column].length]

    def examined(self, column: int) -> bool:
        return self.table.fields[column].length is None or column < MAX_EXAMINED

    @cached_property
    def calendar(self) -> list[int]:
        """The columns of the year, month and day, or of the year and its day, if the date is spread over them."""
        for patterns in ((names.YEAR, names.MONTH, names.DAY_OF_MONTH), (names.YEAR, names.DAY_OF_YEAR)):
            if len(found := self._named(patterns, [])) == len(patterns):
                return found
        return []

    @cached_property
    def dial(self) -> dict[int, float]:
        """The columns of the hour, minute and second, each with the seconds in one of its numbers."""
        found = self._named(names.DIAL, self.calendar)
        if not found or not self._counts_below(found[0], 25):
            return {}
        dated = self.calendar or (found[0] and self.content(found[0] - 1) == "stamps")
        return dict(zip(found, (HOUR, 60.0, 1.0), strict=False)) if dated or len(found) > 1 else {}

    @cached_property
    def fractions(self) -> dict[int, float]:
        """Likewise those that add a fraction to the seconds before them: "ms", or "stamp nsec" after "stamp sec"."""
        found = {}
        for at in self.columns[1:]:
            stem, _, last = self.names[at].rpartition(" ")
            unit, (earlier, _, whole) = names.seconds_in(last), self.names[at - 1].rpartition(" ")
            if not unit or unit >= 1 or not self._counts_below(at, round(1 / unit)):
                continue
            if (stem, names.seconds_in(whole)) == (earlier, 1) or (
                not stem and self.content(at - 1) == "stamps"
            ):
                found[at] = unit
        return found

    def _named(self, patterns: Iterable[str], taken: list[int]) -> list[int]:
        """A column for each pattern, up to the first that has none."""
        found: list[int] = []
        for pattern in patterns:
            matching = [at for at in self.columns if re.fullmatch(pattern, self.names[at])]
            if not (matching := [at for at in matching if at not in taken + found]):
                break
            found.append(matching[0])
        return found

    def _counts_below(self, column: int, bound: int) -> bool:
        values = self.numbers(column)
        return bool(len(values) and values.min() >= 0 and values.max() < bound)

    def is_epoch(self, column: int) -> bool:
        values = self.numbers(column)
        middle = float(np.median(values)) if len(values) else 0.0
        return EPOCHS[0] < middle / per_second(middle) < EPOCHS[1]

    def _content(self, column: int) -> Content:
        cells: Cells = self.preview(column)
        if cells.dtype.kind == "M" or _are_compact_dates(cells):
            return "stamps"
        if cells.dtype.kind != "O":
            return "numbers"
        missing = missing_words(self.options)
        filled = [cell for cell in texts(cells) if cell and cell.lower() not in missing]
        few = filled[:: len(filled) // 50 + 1]
        if 2 * sum(not is_number(cell) and spelling_of(cell) is not None for cell in few) > len(few):
            return "stamps"
        distinct = dict.fromkeys(filled)
        if 2 * sum(map(is_worded, few)) > len(few):
            return "worded"
        if any(map(is_number, distinct)):
            return "numbers"
        words = [word_value(cell) for cell in distinct]
        if None in words:
            return "text"
        return "empty" if all(word is not None and math.isnan(word) for word in words) else "worded"

    def _is_complex(self, column: int) -> bool:
        cells: Cells = self.preview(column)
        if cells.dtype.kind != "O":
            return cells.dtype.kind == "c"
        # One such cell among real numbers is more likely a slip.
        found = (cell for cell in (*cells, *self.table.scattered(column)) if complex_of(cell) is not None)
        return len(list(islice(found, 3))) == min(3, len(cells) or 1)

    def _numbers(self, column: int) -> Floats:
        """The finite ones among its first values."""
        cells: Cells = self.preview(column)
        if cells.dtype.kind in "cM":
            return np.empty(0)
        values = Numbers(self.table, column, self.options, strict=False).read(cells)
        return np.asarray(values[np.isfinite(values)])

    def _role(self, column: int) -> Role:
        name, field = self.names[column], self.table.fields[column]
        if self.table.sound or len(self.columns) == 1:
            return "signal"
        if names.is_time_name(_leaf(field.name)) or column in (*self.calendar, *self.dial, *self.fractions):
            return "time"
        if field.name in self.axes or names.SINCE.fullmatch(field.unit):
            return "time"
        if names.COUNTER.fullmatch(name):  # A data frame's index may hold dates.
            return "time" if self.examined(column) and self.content(column) == "stamps" else "counter"
        if not self.examined(column):
            return "signal"
        content = self.content(column)
        if content in ("stamps", "text"):
            return "time" if content == "stamps" else "remark"
        if content == "empty":
            return "remark" if names.SPARE.fullmatch(name) or names.REMARK.fullmatch(name) else "signal"
        if name in ("u", "y"):
            return "signal"
        return self._by_steps(column) or ("id" if names.ID.fullmatch(name) else "signal")

    def _by_steps(self, column: int) -> Role | None:
        """Time or a counter, if the values run as those do."""
        name, values = self.names[column], self.numbers(column)
        steps = np.diff(values)
        if len(steps) < 3 or not steps.any():
            return None
        usual = float(np.median(steps[steps != 0]))
        leads = all(self.content(at) in ("text", "empty") for at in range(min(column, MAX_EXAMINED)))
        if not leads and self.role(0) == "time" and np.array_equal(values, self.numbers(0)):
            return "time"  # Each trace has its own copy.
        timely = bool(
            names.LIKE_TIME.fullmatch(name) or (leads and names.seconds_in(self.table.fields[column].unit))
        )
        anonymous = bool(names.LIKE_COUNTER.fullmatch(name))
        is_seconds = names.seconds_in(self.table.fields[column].unit) and usual > 0 and (steps >= 0).all()
        if timely or is_seconds or (self.is_epoch(column) and (leads or anonymous)):
            return "time" if self._runs(column, usual, math.inf) else None
        # A countdown must not reverse a file, but beside times a falling count is that of newest-first rows.
        if usual < 0 and not (anonymous or (column and self.role(0) == "time")):
            return None
        if abs(usual) == 1 and (leads or anonymous or len(steps) >= 8):
            return "counter" if self._runs(column, usual, 0) else None
        tolerance = 1e-3 if len(steps) < 20 else 0.01 if name else 0.25
        return "time" if leads and self._runs(column, usual, tolerance) else None

    def _runs(self, column: int, usual: float, tolerance: float) -> bool:
        """Whether the whole column runs one way, mostly by steps within `tolerance` of the usual one."""

        def holds(blocks: Iterable[Floats]) -> bool:
            count = moving = regular = backward = 0
            for values in blocks:
                steps = np.diff(values[np.isfinite(values)]) / usual
                count, moving = count + len(steps), moving + int(np.count_nonzero(steps))
                regular += int(np.sum(np.abs(steps - 1) <= tolerance))
                backward += int(np.sum(steps < 0))
            if tolerance == math.inf:
                return bool(backward <= 0.1 * moving)
            return bool(regular >= (0.6 if count >= 20 else 1) * count and backward <= 0.01 * count)

        if not usual or not holds([self.numbers(column)]):
            return False
        if len(self.preview(column)) < PREVIEW // 2:
            return True
        reader = Numbers(self.table, column, self.options, strict=False)
        return holds(reader.read(block.cells[column]) for block in self.table.blocks([column], [column]))


def _are_compact_dates(cells: Cells) -> bool:
    """Whether the numbers are dates such as 20260310, or 20260310080000."""
    for some in (cells[:8], cells):
        filled = [cell for cell in texts(some) if cell not in ("", "nan")]
        if not filled or not all(re.fullmatch(r"(19|20)\d{6}(\d{4}(\d\d)?)?", cell) for cell in filled):
            return False
    return bool(np.isfinite(read_stamps(np.array(filled, object)).seconds).all())


def _leaf(name: str) -> str:
    """A name without its group or structure, in its own letter case."""
    inner = bare(name)
    start = name.lower().rfind(inner) if inner else -1
    return name[start:] if start > 0 and not names.is_time_name(name[: start - 1]) else name
