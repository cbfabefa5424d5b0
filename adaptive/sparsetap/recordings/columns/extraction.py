"""Reading the chosen signals out of a table, in one pass, as tracks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Values
from ..cells import Numbers, texts
from ..spool import Rows, Spool
from ..table import Block, Field, Ints, RecordingError
from ..timing.tracks import Clock, Track, timed_rows, with_values
from .catalogue import Catalogue, Signal
from .clock_reader import ClockReader
from .clocks import find_clock, unread_times
from .quality import Quality
from .series import Key
from .stamps import Stamps

RELATIVE = 10**17
"""Nanoseconds since 1970 that are fewer than this, three years, are an offset and no date."""


class _SignalReader:
    def __init__(self, catalogue: Catalogue, signal: Signal) -> None:
        options, self._where = catalogue.survey.options, f"{catalogue.path}, {catalogue.label(signal)}"
        told = options.get("complex")
        whole = signal.quadrature is None and (catalogue.is_complex(signal) if told is None else told)
        self._parts = {
            at: Numbers(catalogue.table, at, options, dtype=complex if whole else float)
            for at in signal.columns
        }

    @property
    def unit(self) -> str:
        """The one written in its cells."""
        if len(units := {reader.unit for reader in self._parts.values()} - {""}) > 1:
            raise RecordingError(
                f"{self._where}: I and Q have different units, {' and '.join(sorted(units))}"
            )
        return "".join(units)

    def read(self, block: Block) -> Values:
        real, *imaginary = (reader.read(block.cells[at], block.lines) for at, reader in self._parts.items())
        return real + 1j * imaginary[0] if imaginary else real


def common_start(fields: Sequence[Field]) -> int | None:
    """The earliest, if all state when they start, and they differ. One at 0 is relative, and places no other."""
    starts = {field.start for field in fields if field.start is not None and field.rate}
    are_dated = {start > RELATIVE for start in starts}
    is_stated = all(field.start is not None and field.rate for field in fields)
    return min(starts) if is_stated and len(starts) > 1 and len(are_dated) == 1 else None


def extract(
    catalogue: Catalogue, signals: Mapping[int, Signal], *, paired: bool, origin: int | None
) -> tuple[list[Track], dict[int, str]]:
    """The tracks of `signals`, which are given by their places in the recording, and each signal's unit.

    `paired` says that another file will be aligned with this one. With an `origin`, the signals' own starts count.
    """
    table, survey = catalogue.table, catalogue.survey
    chosen = {at for signal in signals.values() for at in signal.columns}
    groups: dict[tuple[Clock | None, Key | None, float | None, int | None], list[int]] = {}
    for place, signal in signals.items():
        field, clock = table.fields[signal.column], None
        if catalogue.timed and not table.sound:
            clock = find_clock(survey, signal.column, chosen, catalogue.time, shared=paired or catalogue.long)
        if (
            catalogue.timed
            and origin is not None
            and field.start is not None
            and field.rate
            and clock is None
        ):
            clock = Clock((), "elapsed", 1 / field.rate, epoch=-(field.start - origin) * field.rate / 1e9)
        if catalogue.long and (clock is None or clock.scale == "counter"):
            raise RecordingError(
                f"{table.path} has {catalogue.listing()}, but no times; name them with --time"
            )
        groups.setdefault((clock, signal.key, field.rate, field.length), []).append(place)
    tracks = {
        (clock, key, rate, length): Track(
            table.path,
            _label(catalogue, clock, signals[places[0]]),
            places,
            Spool(),
            clock,
            rate,
            table.place,
        )
        for (clock, key, rate, length), places in groups.items()
    }
    readers = {place: _SignalReader(catalogue, signal) for place, signal in signals.items()}
    clocks = {clock: ClockReader(survey, clock) for clock, *_ in groups if clock and clock.columns}
    if catalogue.timed and not table.sound and all(clock.scale == "counter" for clock in clocks):
        catalogue.notices += unread_times(survey, chosen)
    quality = Quality(survey, chosen, long=bool(catalogue.keys))
    keys = catalogue.keys * catalogue.long
    needed = {
        *chosen,
        *keys,
        *(at for clock in clocks for at in clock.all_columns),
        *quality.columns,
    }
    numeric = {*chosen, *(at for reader in clocks.values() for at in reader.numeric)}
    for block in table.blocks(needed, numeric):
        labels = [np.array(texts(block.cells[at]), object) for at in keys]
        for (clock, key, *_), track in tracks.items():
            own = (
                block
                if key is None
                else _rows_of(block, np.all([a == b for a, b in zip(labels, key, strict=True)], axis=0))
            )
            values = np.column_stack([readers[at].read(own) for at in track.places])
            for column, place in zip(values.T, track.places, strict=True):
                if len(bad := quality.bad(signals[place].column, own.cells)):
                    track.count("reading(s) are marked as bad, and count as missing", own.lines[bad])
                    column[bad] = np.nan
            if clock is None:
                track.rows.append(values)
            elif not clock.columns:
                lines = own.lines[: len(values)]
                _append(
                    track,
                    lines,
                    Stamps((lines.astype(float) - 1 - clock.epoch) * clock.unit, 0 * lines, True),
                    values,
                )
            elif len(values):
                _append(track, own.lines[: len(values)], clocks[clock].read(own.cells), values)
    units = {place: readers[place].unit or signal.unit for place, signal in signals.items()}
    labelled = {place: f"{table.path}, {catalogue.label(signal)}" for place, signal in signals.items()}
    return [part for track in tracks.values() for part in _separated(track, labelled)], units


def _label(catalogue: Catalogue, clock: Clock | None, signal: Signal) -> str:
    if signal.key is not None or clock is None or not clock.columns:
        return f"{catalogue.path}, {catalogue.label(signal)}"
    return f"{catalogue.path}, {catalogue.table.label(clock.columns[-1])}"


def _rows_of(block: Block, chosen: Rows) -> Block:
    return Block(block.lines[chosen], {at: cells[chosen] for at, cells in block.cells.items()})


def _append(track: Track, lines: Ints, stamps: Stamps, values: Values) -> None:
    rows = timed_rows(values)
    rows["line"], rows["date"], rows["time"] = lines, stamps.dates, stamps.seconds
    track.zoned |= stamps.zoned
    if np.isnan(stamps.seconds).any():
        _fill_times(rows)
        timeless = np.isnan(rows["time"])
        track.count(
            "row(s) have no time that can be read, and are left out",
            lines[timeless & np.isfinite(values).any(axis=1)],
        )
        rows = rows[~timeless]
    if rows["date"].any():
        track.dates.update(np.unique(rows["date"]).tolist())
    track.rows.append(rows)


def _fill_times(rows: Rows) -> None:
    """Rows without a time get theirs, where the neighbours leave just enough room."""
    times, known = rows["time"], np.flatnonzero(np.isfinite(rows["time"]))
    if len(known) < 3:
        return
    steps = np.diff(times[known]) / np.diff(known)
    usual = np.median(steps)
    fitting = (np.abs(steps - usual) * np.diff(known) < 0.4 * abs(usual)) & (
        np.diff(rows["date"][known]) == 0
    )
    holes = np.setdiff1d(np.arange(known[0], known[-1]), known)
    before = np.searchsorted(known, holes) - 1
    holes, before = holes[fitting[before]], before[fitting[before]]
    times[holes] = times[known[before]] + steps[before] * (holes - known[before])
    rows["date"][holes] = rows["date"][known[before]]


def _separated(track: Track, labels: Mapping[int, str]) -> list[Track]:
    """A table with a row for each message fills only some cells of each. Its signals have times of their own."""
    if track.clock is None or not len(track.rows):
        return [track]
    filled = np.isfinite(track.rows.rows(0, 20_000)["values"])
    some = filled.any(axis=1)
    fewest = filled.sum(axis=0).min()
    if 2 * filled.all(axis=1).sum() < fewest and np.diff(filled, axis=0).any(axis=1).sum() > fewest:
        return [
            replace(
                track,
                label=labels[place],
                places=[place],
                rows=Spool(_filled(track.rows, [at])),
                counts=dict(track.counts) if not at else {},
            )
            for at, place in enumerate(track.places)
        ]
    if np.diff(some).sum() > 1.5 * some.sum() > 0:  # The other rows belong to columns that were not chosen.
        track.rows = Spool(_filled(track.rows, list(range(len(track.places)))))
    return [track]


def _filled(spool: Spool, columns: list[int]) -> Iterator[Rows]:
    for block in spool.blocks():
        block = block[np.isfinite(block["values"][:, columns]).any(axis=1)]
        yield with_values(block, block["values"][:, columns])
