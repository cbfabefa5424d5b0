"""Which columns give a signal its times."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...arrays import Floats
from .. import names
from ..cells import MAX_QUOTED, Numbers, texts
from ..instants import DAY, per_second, seconds_of, spelling_of
from ..options import SECONDS
from ..table import RecordingError, groups_of, name_and_unit
from ..timing.tracks import Clock
from .clock_reader import ClockReader
from .survey import Survey

SERIAL_DAYS = 32_000, 60_000
"""A spreadsheet's count of days, for 1987 to 2064."""
SERIAL_OF_1970 = 25_569
TICKS = 6.3e17, 6.6e17
""".NET's count of 100 ns, for 1997 to 2092."""
TICKS_OF_1970 = 621_355_968e9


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
        others = [
            at for at in free if survey.role(at) == "time" and (abs(at - given) == 1 or _is_part(survey, at))
        ]
        clocks = [
            clock
            for clock in _clocks(survey, list(dict.fromkeys([given, *others])))
            if given in clock.all_columns
        ]
        if not clocks:
            raise RecordingError(f"{survey.table.path}, {survey.table.label(given)}: these are not times")
        return clocks[0]
    times = _beside(
        survey, _nearest(survey, [at for at in free if survey.role(at) == "time"], signal), signal
    )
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


def unread_times(survey: Survey, chosen: Collection[int]) -> list[str]:
    """A notice of a column that seems to hold times, in a spelling that is not known."""
    for at in survey.columns:
        if at in chosen or not survey.examined(at) or survey.content(at) != "text":
            continue
        cells = [cell for cell in texts(survey.preview(at)) if re.search(r"\d", cell)]
        rising = [a < b for a, b in pairwise(cells) if a != b and re.search(r"\d+\D+\d+\D+\d|\d{6}", a)]
        if cells and (survey.role(at) == "time" or (len(rising) > 20 and abs(np.mean(rising) - 0.5) > 0.3)):
            return [
                f'{survey.table.path}, {survey.table.label(at)}: "{cells[0][:MAX_QUOTED]}" cannot be read as a time, '
                "so the rows are taken as they come; to have their order and gaps checked, write it as ISO 8601 does"
            ]
    return []


def _nearest(survey: Survey, times: list[int], signal: int) -> list[int]:
    """Among arrays: the one that the signal names, or those of the nearest group around it that has any.

    Another group's times are taken only for want of a rate.
    """
    fields = survey.table.fields
    if own := [at for at in times if fields[at].name in fields[signal].times]:
        return own
    for group in groups_of(fields[signal].name) if fields[signal].length else ():
        if own := [at for at in times if groups_of(fields[at].name)[0] == group]:
            return own
    return [] if fields[signal].length and fields[signal].rate else times


def _beside(survey: Survey, times: list[int], signal: int) -> list[int]:
    """Where each signal has time columns of its own, all written alike, those of this one. Otherwise all."""
    groups: list[list[int]] = []
    for at in times:
        if groups and not any(survey.role(between) == "signal" for between in range(groups[-1][-1] + 1, at)):
            groups[-1].append(at)
        else:
            groups.append([at])
    if len(groups) < 2 or len({survey.content(group[0]) for group in groups}) > 1:
        return times
    before = any(survey.role(at) == "signal" for at in range(times[0]))
    after = any(survey.role(at) == "signal" for at in survey.columns[times[-1] + 1 :])
    if before == after:
        return times
    left, right = [g for g in groups if g[0] < signal], [g for g in groups if g[0] > signal]
    return (left[-1] if left else times) if after else (right[0] if right else times)


def _is_part(survey: Survey, column: int) -> bool:
    return column in (*survey.calendar, *survey.dial, *survey.fractions)


def _clocks(survey: Survey, columns: list[int]) -> list[Clock]:
    """The clocks that these columns make. A date and a time of day make one."""
    clocks, dates, times = [], [], []
    for at in columns:
        if _is_part(survey, at):
            continue
        if survey.content(at) in ("stamps", "text"):
            clock = Clock((at,), "date", form="stamps")
            if np.isfinite(seconds := ClockReader(survey, clock).preview().seconds).any():
                spellings = [found for found in map(spelling_of, texts(survey.preview(at)[:50])) if found]
                of_day = bool(spellings) and not any(spelling.date for spelling in spellings)
                clocks.append(replace(clock, scale="day") if of_day else clock)
                times += [at] * of_day
                dates += [at] * (not of_day and not np.nansum(seconds % DAY))
        elif len(survey.numbers(at)):
            clocks.append(_numeric(survey, at))
    digits = 0
    if dates and not times and dates[0] + 1 in columns and (digits := _digits_of_day(survey, dates[0] + 1)):
        times = [dates[0] + 1]
    if dates and times:
        pair = dates[0], times[0]
        clocks = [
            Clock(pair, "date", form="stamps", digits=digits),
            *(each for each in clocks if each.columns[0] not in pair),
        ]
    if set(survey.calendar) & set(columns):
        clocks.insert(0, Clock(tuple(survey.calendar), "date", form="calendar"))
    dial = [part for part in survey.dial.items() if part[0] in columns]
    if len(dial) > 1:
        clocks.append(Clock((dial[0][0],), "day", dial[0][1], parts=tuple(dial[1:])))
    return [_refined(survey, clock, dial, columns) for clock in clocks]


def _digits_of_day(survey: Survey, column: int) -> int:
    """4 or 6 if the cells are times of day without colons, and else 0."""
    cells = [cell for cell in texts(survey.preview(column)) if cell]
    digits = max(map(len, cells), default=0)
    valid = all(re.fullmatch(r"([01]\d|2[0-4])([0-5]\d){1,2}", cell.zfill(digits)) for cell in cells)
    return digits * (valid and not _is_part(survey, column))


def _refined(survey: Survey, clock: Clock, dial: list[tuple[int, float]], columns: list[int]) -> Clock:
    """A clock of whole days gains the hours in other columns, and one of whole seconds the fraction after it."""

    def is_whole(unit: float) -> bool:
        return not np.nansum(ClockReader(survey, clock).preview().seconds % unit)

    if dial and clock.scale == "date" and is_whole(DAY):
        clock = replace(clock, parts=tuple(dial))
    after = max(clock.all_columns) + 1
    if after in survey.fractions and after in columns and is_whole(1):
        clock = replace(clock, parts=(*clock.parts, (after, survey.fractions[after])))
    return clock


def _numeric(survey: Survey, column: int) -> Clock:
    field, name, values = survey.table.fields[column], survey.names[column], survey.numbers(column)
    clock = Clock((column,), "elapsed", restarts=bool(names.UPTIME.fullmatch(name)))
    reader = Numbers(survey.table, column, survey.options, strict=False)
    reader.read(survey.preview(column))
    written = (reader.unit, field.unit, name_and_unit(field.name)[1], name.rpartition(" ")[2])
    unit = SECONDS.get(survey.options.get("time_unit") or "") or next(
        filter(None, map(names.seconds_in, written)), None
    )
    if since := names.SINCE.fullmatch(field.unit):
        unit = (
            names.seconds_in(since["unit"].removesuffix("s") + "s") or names.seconds_in(since["unit"]) or unit
        )
        with suppress(ValueError):
            return replace(
                clock, scale="date", unit=unit or 1.0, epoch=-seconds_of(since["date"]) / (unit or 1.0)
            )
    middle = float(np.median(values))
    if unit is None and TICKS[0] < middle < TICKS[1]:
        return replace(clock, scale="date", unit=1e-7, epoch=TICKS_OF_1970)
    # An uptime counter may pass through the same numbers as an epoch in seconds.
    if survey.is_epoch(column) and not clock.restarts and unit in (None, 1 / per_second(middle)):
        return replace(clock, scale="date", unit=1 / per_second(middle))
    if unit in (None, DAY) and _is_serial(name, values):
        return replace(clock, scale="date", unit=DAY, epoch=SERIAL_OF_1970)
    if unit:
        return replace(clock, unit=unit)
    seconds = (
        names.is_time_name(field.name)
        or field.name in survey.axes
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
    stamps = ClockReader(survey, clock).preview()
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
