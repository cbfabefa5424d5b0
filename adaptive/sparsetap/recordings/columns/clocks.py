"""Which columns give a signal its times, and reading those."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from .. import names
from ..cells import Numbers, texts
from ..instants import DAY, HOUR, per_second, spelling_of
from ..options import SECONDS
from ..table import Cells, RecordingError, name_and_unit
from ..timing.dates import packed
from ..timing.tracks import Clock
from .stamps import Stamps, midnights, read_stamps
from .survey import Survey

SERIAL_DAYS = 32_000, 60_000
"""A spreadsheet's count of days, for 1987 to 2064."""
SERIAL_OF_1970 = 25_569


def find_clock(
    survey: Survey, signal: int, chosen: Collection[int], given: int | None, *, shared: bool
) -> Clock | None:
    """The clock of the column `signal`. With `shared`, it must also serve to align that with another."""
    free = [at for at in survey.peers(signal) if at not in chosen]
    if given is not None:
        if given not in free:
            label = survey.table.label(given)
            raise RecordingError(
                f"{survey.table.path}: {label} cannot be the time of {survey.table.label(signal)}"
            )
        others = [at for at in free if abs(at - given) == 1 and survey.role(at) == "time"]
        clocks = [clock for clock in _clocks(survey, [given, *others]) if given in clock.columns]
        if not clocks:
            raise RecordingError(f"{survey.table.path}, {survey.table.label(given)}: these are not times")
        return clocks[0]
    times = _beside(survey, [at for at in free if survey.role(at) == "time"], signal)
    ranked = [(rank, clock) for clock in _clocks(survey, times) if (rank := _rank(survey, clock, shared))]
    if ranked:
        best = min(ranked, key=lambda pair: pair[0])[1]
        return replace(best, on_change=survey.names[best.columns[0]] == "last changed")
    for at in free:
        if survey.role(at) == "counter" and len(steps := np.diff(survey.numbers(at))) > 2:
            usual = np.median(steps)
            if usual and np.mean(steps == usual) > 0.5:
                return Clock((at,), "counter", 1.0, known=False, restarts=True)
    return None


class ClockReader:
    def __init__(self, survey: Survey, clock: Clock) -> None:
        self._survey, self._clock = survey, clock
        self._numbers = {
            at: Numbers(survey.table, at, survey.options | {"missing": ()}, strict=False)
            for at in clock.columns
        }
        self.numeric = [at for at in clock.columns if clock.form in ("number", "serial", "calendar")]

    def read(self, cells: Mapping[int, Cells]) -> Stamps:
        clock, fields = self._clock, self._survey.table.fields
        if clock.form == "stamps":
            columns = (
                cells[at] if cells[at].dtype.kind in "OM" else np.array(texts(cells[at]), object)
                for at in clock.columns
            )
            parts = [read_stamps(column) for column in columns]
            zoned = any(part.zoned for part in parts) or fields[clock.columns[0]].zoned
            return Stamps(np.sum([part.seconds for part in parts], axis=0), parts[0].dates, zoned)
        values = [self._numbers[at].read(cells[at]) for at in clock.columns]
        dates = np.zeros(len(values[0]), np.int64)
        if clock.form == "calendar":
            year, month, day = (np.nan_to_num(part).clip(0, 9999).astype(np.int64) for part in values[:3])
            within = sum(part * worth for part, worth in zip(values[3:], (HOUR, 60, 1), strict=False))
            return Stamps(midnights(packed(day, month, year)) + within, dates)
        seconds = (values[0] - SERIAL_OF_1970 * (clock.form == "serial")) * clock.unit
        seconds[~(np.abs(seconds) < 1e19)] = np.nan
        return Stamps(seconds, dates, zoned=clock.form == "number")


def _beside(survey: Survey, times: list[int], signal: int) -> list[int]:
    """Where each signal has time columns of its own, those of this one. Otherwise all."""
    groups: list[list[int]] = []
    for at in times:
        if groups and not any(survey.role(between) == "signal" for between in range(groups[-1][-1] + 1, at)):
            groups[-1].append(at)
        else:
            groups.append([at])
    if len(groups) < 2:
        return times
    before = any(survey.role(at) == "signal" for at in range(times[0]))
    after = any(survey.role(at) == "signal" for at in survey.columns[times[-1] + 1 :])
    if before == after:
        return times
    left, right = [g for g in groups if g[0] < signal], [g for g in groups if g[0] > signal]
    return (left[-1] if left else times) if after else (right[0] if right else times)


def _clocks(survey: Survey, columns: list[int]) -> list[Clock]:
    """The clocks that these columns make. A date and a time of day make one."""
    if survey.calendar and set(survey.calendar) & set(columns):
        return [Clock(tuple(survey.calendar), "date", form="calendar")]
    clocks, dates, times = [], [], []
    for at in columns:
        cells = survey.preview(at)
        if cells.dtype.kind == "M":
            clocks.append(Clock((at,), "date", form="stamps"))
            dates += [at] * bool((cells == cells.astype("M8[D]")).all())
        elif survey.content(at) in ("stamps", "text") or _is_compact(survey, at):
            if np.isfinite(read_stamps(np.array(texts(cells), object)).seconds).any():
                spellings = [found for found in map(spelling_of, texts(cells)[:50]) if found]
                of_day = bool(spellings) and not any(spelling.date for spelling in spellings)
                clocks.append(Clock((at,), "day" if of_day else "date", form="stamps"))
                times += [at] * of_day
                dates += [at] * (
                    not of_day and not np.nansum(read_stamps(np.array(texts(cells), object)).seconds % DAY)
                )
        elif len(survey.numbers(at)):
            clocks.append(_numeric(survey, at))
    if dates and times:
        pair = dates[0], times[0]
        return [
            Clock(pair, "date", form="stamps"),
            *(clock for clock in clocks if clock.columns[0] not in pair),
        ]
    return clocks


def _is_compact(survey: Survey, column: int) -> bool:
    """Whether its numbers are dates such as 20260310, or 20260310080000."""
    cells = [cell for cell in texts(survey.preview(column)) if cell]
    if not cells or not all(re.fullmatch(r"(19|20)\d{6}(\d{4}(\d\d)?)?", cell) for cell in cells):
        return False
    return bool(np.isfinite(read_stamps(np.array(cells, object)).seconds).all())


def _numeric(survey: Survey, column: int) -> Clock:
    field, name, values = survey.table.fields[column], survey.names[column], survey.numbers(column)
    clock = Clock((column,), "elapsed", restarts=bool(names.UPTIME.fullmatch(name)))
    reader = Numbers(survey.table, column, survey.options, strict=False)
    reader.read(survey.preview(column))
    written = (reader.unit, field.unit, name_and_unit(field.name)[1], name.rpartition(" ")[2])
    unit = SECONDS.get(survey.options.get("time_unit") or "") or next(
        filter(None, map(names.seconds_in, written)), None
    )
    middle = float(np.median(values))
    # An uptime counter may pass through the same numbers as an epoch in seconds.
    if survey.is_epoch(column) and not clock.restarts and unit in (None, 1 / per_second(middle)):
        return replace(clock, scale="date", unit=1 / per_second(middle))
    if unit in (None, DAY) and _is_serial(name, values):
        return replace(clock, scale="date", unit=DAY, form="serial")
    if unit:
        return replace(clock, unit=unit)
    seconds = (
        names.is_time_name(field.name)
        or re.search(r"time|elapsed|^ts?$", name)
        or (not name and (values % 1).any())
    )
    return replace(clock, known=bool(seconds), assumed=bool(seconds))


def _is_serial(name: str, values: Floats) -> bool:
    """Whether they count days: so the name says, or the steps are whole seconds of a day and odd fractions of one."""
    if not SERIAL_DAYS[0] < np.median(values) < SERIAL_DAYS[1]:
        return False
    steps = np.abs(np.diff(values))
    whole = (steps < 1) & (np.abs(steps * DAY - np.rint(steps * DAY)) < 0.1)
    odd = np.abs(steps - steps.round(4)) > 1e-7
    return bool(re.search("dat[eu]|stamp", name) or np.sum(whole & odd) > 0.7 * len(steps))


def _rank(survey: Survey, clock: Clock, shared: bool) -> tuple[bool, bool, float, bool] | None:
    """The lowest is the best: fine, even and absolute. None if the clock stands still or is mostly empty."""
    stamps = ClockReader(survey, clock).read({at: survey.preview(at) for at in clock.columns})
    filled = np.flatnonzero(np.isfinite(stamps.seconds))
    if not len(filled) or 2 * len(filled) <= filled[-1]:
        return None
    steps = np.abs(np.diff(stamps.seconds[filled] + DAY * stamps.dates[filled]))
    # Many series at one time, or a fast recording stamped to the second, may fill the whole preview.
    moving = steps[steps > 0]
    uneven = float(np.mean(np.abs(moving / np.median(moving) - 1) > 0.1)) if len(moving) else 2.0
    relative = clock.scale != "date"
    if not len(moving) and relative:
        return None
    return (
        not len(moving) or (shared and relative),
        len(moving) < 0.9 * len(steps),
        round(uneven, 1),
        relative,
    )
