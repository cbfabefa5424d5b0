"""From a message to rows: read each signal, note what was seen, and hand the readings to the mapping's join."""

import math
from contextlib import suppress
from typing import Any

from ..payloads import Absent, Message, PayloadError, Reader, Reading
from ..payloads.sparkplug import Nodes, Report
from ..sparkplug_topics import address_of
from ..spec import STALE_PERIODS, Mapping
from . import activity
from .by_grid import ByGrid
from .by_holding import ByHolding
from .by_key import ByKey
from .by_message import ByMessage
from .habits import NUDGE
from .joined import Joined, Series, State
from .series import finite, held, in_order, series_of

FORMAT = 2
"""Of the state. Release 869c560 stored a join's own part alone, with no number."""
CLOCK_RESET = 8
"""Late messages in a row after which the clock is taken to have been set back."""
OPENINGS = 16
"""First readings that are remembered, to tell their repeats from those of a device that counts anew."""

Found = dict[int, list[Reading]]
Faults = dict[int, PayloadError]


class Joiner:
    def __init__(self, mapping: Mapping) -> None:
        self.mapping, self.sources, self.method = mapping, mapping.sources, mapping.method
        self._period, self._width = mapping.period, len(self.sources)
        self._readers: dict[str | None, dict[int, Reader]] = {}
        for column, source in enumerate(self.sources):
            if source.format != "sparkplug":
                self._readers.setdefault(source.topic, {})[column] = Reader(source)
        self._nodes = Nodes(
            {c: source for c, source in enumerate(self.sources) if source.format == "sparkplug"},
            bool(mapping.rebirth),
        )
        self._by_message = ByMessage(self._period)
        self._by_key = ByKey(self._width, self.method == "sequence", mapping.tolerance)
        self._by_grid = ByGrid(self._width, self._period or 1.0, mapping.tolerance, bool(mapping.average))
        self.holding = ByHolding(self.sources, self._period or 1.0)
        stale = max(source.stale or STALE_PERIODS * (self._period or 0.0) for source in self.sources)
        self._slack = stale if self.method == "hold" else 0.0

    def listens_to(self, topic: str, retained: bool = False) -> bool:
        """A broker repeats a retained message at every subscription, so it is no new sample. It may be held."""
        if retained:
            return self.method == "hold" and topic in self._readers
        return topic in self._readers or bool(
            (sender := address_of(topic)) and self._nodes.signals_of(sender)
        )

    def take(
        self, state: State, topic: str, payload: bytes, now: float, redelivered: bool, retained: bool = False
    ) -> Joined:
        """What a message adds, or why it is rejected. `state` is left as it is."""
        joined = Joined(state := self.opened(state))
        state["messages"] += 1
        state["join"], state["signals"] = dict(state["join"]), list(state["signals"])
        due = [(topic, payload)]
        if topic not in self._readers and address_of(topic):
            with suppress(PayloadError):  # It is raised again when the message is read.
                state["sparkplug"], due = self._nodes.in_turn(state.get("sparkplug", {}), topic, payload)
        readings = sum(self._read(joined, *message, now, redelivered, retained) for message in due)
        state["recent"] = activity.counted(state["recent"], joined, readings)
        return joined

    def _read(
        self, joined: Joined, topic: str, payload: bytes, now: float, redelivered: bool, retained: bool
    ) -> int:
        """Returns the count of its readings."""
        state = joined.state
        found: Found = {}
        faults: Faults = {}
        report, message = None, Message(payload, now)
        for column, reader in self._readers.get(topic, {}).items():
            try:
                found[column] = in_order(reader.read(message))
            except PayloadError as fault:
                faults[column] = fault
        try:
            if topic not in self._readers and (sender := address_of(topic)):
                report = self._nodes.read(state.get("sparkplug", {}), sender, payload, now)
                state["sparkplug"], faults = report.memory, report.faults
                found = {column: in_order(readings) for column, readings in report.found.items()}
                joined.wants_birth |= report.wants_birth and bool(self.mapping.rebirth)
            if retained:
                found = self._seed(state, found, now)
            self._note(state, found, faults, now)
            if not retained:
                self._check(state, found, faults, report)
            self._join(joined, found, faults, report, now, redelivered)
        except PayloadError as error:
            joined.error = state["error"] = str(error)[: 2 * activity.SHOWN]
            self._lose(state["join"], found, faults)
        joined.late += report.late if report else 0
        return sum(len(reading.values) for own in found.values() for reading in own)

    def lose(self, state: State) -> State:
        """The state after a message that could not be read at all."""
        state = self.opened(state)
        self._lose(join := dict(state["join"]), {}, {})
        return state | {"join": join}

    def opened(self, state: State) -> State:
        """A copy of a stored state, in today's form."""
        if state.get("format") == FORMAT:
            return dict(state)
        join = {name: value for name, value in state.items() if name != "seen"}
        if self.method == "hold":
            join = self.holding.adopt(join)
        elif self.method == "time" and self._period:
            join = self._by_grid.adopt(join)
        signals = [{"count": 1} if column in state.get("seen", ()) else {} for column in range(self._width)]
        return {
            "format": FORMAT,
            "messages": 0,
            "signals": signals,
            "recent": [*activity.Recent()],
            "join": join,
        }

    def _seed(self, state: State, found: Found, now: float) -> Found:
        """Take retained values. Returns those that are ordinary readings: timed, and newer than any that has come."""
        newer = {}
        for column, readings in found.items():
            values, time = readings[-1][:2]
            seen = state["signals"][column]
            if values and self.holding.seed(state["join"], column, time, finite(values[-1])):
                state["signals"][column] = seen | {"count": 1, "message": state["messages"], "arrived": now}
            elif time is not None and time > seen.get("time", math.inf):
                newer[column] = readings
        return newer

    def _note(self, state: State, found: Found, faults: Faults, now: float) -> None:
        signals = state["signals"]
        for column, fault in faults.items():
            signals[column] = activity.failed(signals[column], fault)
        for column, readings in found.items():
            signals[column] = activity.reported(
                signals[column], readings, state["messages"], now, self.method == "hold"
            )
        if self.method in ("time", "hold") and found:
            activity.compare_clocks(signals, found, self._period)

    def _check(self, state: State, found: Found, faults: Faults, report: Report | None) -> None:
        """Raise the fault for which the message is rejected, if there is one."""
        for column, fault in faults.items():
            if report and self.method != "message":
                continue  # The node's other signals, and its deaths and losses, still count.
            if not isinstance(fault, Absent):
                raise fault
            if self.method == "message" and not self._is_gridded(found, state):
                if not (found and self.sources[column].jsonpath):
                    raise fault
            elif not (found or state["signals"][column].get("count")):
                # A signal that has never been seen is more likely a wrong path than a quiet sensor.
                raise fault

    def _is_gridded(self, found: Found, state: State) -> bool:
        """Whether readings go on the ticks of the period. For that they need times of their own."""
        if not self._period or self.method != "message":
            return bool(self._period) and self.method == "time"
        if not found:
            return "times" in state["join"]
        return all(
            r.time is not None and r.seq is None and not r.relative for own in found.values() for r in own
        )

    def _join(
        self,
        joined: Joined,
        found: Found,
        faults: Faults,
        report: Report | None,
        now: float,
        redelivered: bool,
    ) -> None:
        state, gridded = joined.state, self._is_gridded(found, joined.state)
        if self.method == "message" and not gridded:
            if report and report.void:
                self._by_message.lose(state["join"], None)
            if found:
                if (newest := next(iter(found.values()))[-1]).time is not None:
                    self._notice_restart(joined, newest.time, None, redelivered)
                self._by_message.take(joined, state["join"], self._completed(joined, found, report), now)
            return
        columns = {
            column: series
            for column in found
            if (series := series_of(found[column], self.method, self._period, now)).keys
        }
        if columns:
            column = min(columns, key=lambda column: columns[column].keys[0])
            opening = [columns[column].keys[0], column, columns[column].values[0]]
            self._notice_restart(
                joined, max(series.keys[-1] for series in columns.values()), opening, redelivered
            )
        join = state["join"]
        if self.method == "hold":
            if report:
                self._pass_on(report, join, columns)
            self.holding.take(joined, join, columns, [seen.get("steps", []) for seen in state["signals"]])
        elif columns and gridded:
            earliest = min(series.keys[0] for series in columns.values()) if faults else 0.0
            passed = {column: earliest for column in faults if self.sources[column].jsonpath}
            self._by_grid.take(joined, join, columns, passed)
        elif columns:
            self._by_key.take(joined, join, columns)

    def _completed(self, joined: Joined, found: Found, report: Report | None) -> list[list[Reading]]:
        """Every signal's readings. One that the message lacks is missing or, in Sparkplug, unchanged."""
        counts = {len(found.get(column, ())) for column in range(self._width)}
        if report and len(counts) > 1 and all(len(r.values) == 1 for own in found.values() for r in own):
            times = sorted({reading.time or 0.0 for own in found.values() for reading in own})
            return [held(found.get(c, []), report.before.get(c, math.nan), times) for c in range(self._width)]
        if len(found) < self._width:
            like = next(iter(found.values()))
            for column in {*range(self._width)} - found.keys():
                value = report.before.get(column, math.nan) if report else math.nan
                found = found | {column: [r._replace(values=[value] * len(r.values)) for r in like]}
            joined.unmatched += 0 if report else sum(len(reading.values) for reading in like)
        return [found[column] for column in range(self._width)]

    def _pass_on(self, report: Report, join: State, columns: dict[int, Series]) -> None:
        """Tell the hold that a node is alive, and which of its values are no longer known."""
        period, starts = self._period or 1.0, [series.keys[0] for series in columns.values()]
        first = min([report.time, *starts]) if report.alive else math.inf
        for column, vouched in report.void.items():
            if vouched is not None:
                next_tick = (math.floor(vouched / period + NUDGE) + 1) * period
                self.holding.suspend(join, column, min(next_tick, first))
        if report.alive:
            join["heard"] = min([report.time, *(series.keys[-1] for series in columns.values())])

    def _lose(self, join: State, found: Found, faults: Faults) -> None:
        # Other joins see the loss in the times or numbers. And a message with none of the signals is of another kind.
        if self.method == "message" and (
            found or not faults or not all(isinstance(f, Absent) for f in faults.values())
        ):
            counts = {sum(len(reading.values) for reading in own) for own in found.values()}
            self._by_message.lose(join, counts.pop() if len(counts) == 1 and faults else None)

    def _notice_restart(
        self, joined: Joined, newest: float, opening: list[Any] | None, redelivered: bool
    ) -> None:
        """Start again if the device has: its count is back near zero, or its clock stays in the past."""
        join = joined.state["join"]
        last = -math.inf if redelivered else join.get("last", -math.inf)
        join["behind"] = join.get("behind", 0) + 1 if newest < last - self._slack else 0
        openings = join.get("openings", [])
        counts = opening is not None and self.method == "sequence"
        if join["behind"] >= CLOCK_RESET or (
            counts and opening and 2 * opening[0] < last and opening not in openings
        ):
            waiting = join.get("waiting") or (self.method != "hold" and max(join.get("times", [[]]), key=len))
            joined.unmatched += len(waiting or ())
            # What is held stays true, whatever the clock says: a switch may not report again for days.
            kept = self.holding.carried_over(join) if self.method == "hold" else {}
            joined.state["join"], openings = kept, []
            joined.gap()
        if counts and len(openings) < OPENINGS:
            joined.state["join"]["openings"] = [*openings, opening]
