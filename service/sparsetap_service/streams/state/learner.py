"""A stream's filter and the work that waits for it.

The event loop appends to the two queues. Everything else happens in `turn`, on one thread at a time.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import sparsetap as st
from sparsetap.specs import MAX_ALL_TAPS, MAX_TERMS, AnySpec, AutoSpec, PaperPenalty

from ..excerpts import change_event
from ..journal import Entry, Kind, gap_length, row_type, spec_of
from .outputs import Learnt

log = logging.getLogger(__name__)

TURN_SECONDS = 0.01
"""How long one stream may hold a worker: long enough to hide the hand-over, short enough to go unnoticed."""
OVERRUN_SECONDS = 0.05
"""A turn that takes this long has met a slow sample."""
MOST_SLICE, MOST_SLICE_WORK = 16_384, 2**24
"""Samples a call of the filter, and samples times cost. Below these, the size follows the time that calls take.

The second keeps a call short when cheap samples, such as silence, give way to costly ones.
"""
LEAST_COST = 64
"""What the stages around the smallest filter take, in taps."""
COMPLEX_COST = 4
"""Real products in a complex one."""
FIRST_PACE = 3200.0
"""Samples a second that a filter is taken to learn until it has been timed."""


ClockedEvent = tuple[int, dict[str, Any]]
"""An event, paired with the stream's clock at which it happened. A replay of the journal gives the same pairs."""


class View(NamedTuple):
    """What the event loop may know of a filter without asking."""

    spec: AnySpec
    learnt: int
    status: st.Status
    notices: dict[str, str]
    fault: str | None


@dataclass
class Question:
    """Something to read from the filter. The event loop settles `future` once the rest is filled in."""

    read: Callable[["st.OnlineFilter"], Any]
    urgent: bool = False
    exact: bool = False
    future: asyncio.Future[Any] | None = None
    answer: Any = None
    fault: str | None = None


@dataclass
class Turn:
    released: int = 0
    """Bytes of entries that are done with."""
    view: View | None = None
    """Set if the filter has changed."""
    events: list[ClockedEvent] = field(default_factory=list)
    learnt: list[Learnt] = field(default_factory=list)
    answered: list[Question] = field(default_factory=list)


class Learner:
    def __init__(self, online: "st.OnlineFilter", fault: str | None = None, clock: int = 0) -> None:
        self._filter, self.clock = online, clock
        self._events: list[ClockedEvent] = []
        self._fault = fault
        self._slice, self._pace = 1, FIRST_PACE
        self._replayed_at, self._lacks_replay = clock, False
        self.row = row_type(online.spec)
        self.cost = cost_of(online.spec)
        """Roughly what a sample takes, in taps."""
        self.queue: deque[Entry | Question] = deque()
        self.urgent: deque[Question] = deque()
        """Questions that need not wait for the entries before them, but for those of a replay."""
        self.overran = False
        """Whether its last turn did."""
        self.abandoned = False
        """Set by the event loop. It then stops after the call of the filter that is under way."""

    @property
    def idle(self) -> bool:
        return self.abandoned or self._lacks_replay or not (self.queue or self.urgent)

    @property
    def pace(self) -> float:
        """Roughly how many bytes of samples it learns in a second."""
        return self.row.itemsize * self._pace

    def view(self) -> View:
        online = self._filter
        return View(online.spec, online.samples, online.status(), online.notices, self._fault)

    def await_replay(self, entries: Sequence[Entry]) -> None:
        """Do nothing until `replay` brings these entries. They are not kept meanwhile."""
        self._replayed_at = self.clock + sum(entry.ticks(self.row) for entry in entries)
        self._lacks_replay = True

    def replay(self, entries: Sequence[Entry]) -> None:
        self.queue.extendleft(reversed(entries))
        self._lacks_replay = False

    def take_events(self) -> list[ClockedEvent]:
        taken, self._events = self._events, []
        return taken

    def turn(self, deadline: float) -> Turn:
        """Work until `deadline` on the monotonic clock, or until there is nothing to do."""
        turn, changed, started = Turn(), False, time.monotonic()
        if self.clock >= self._replayed_at:  # Or a model would go out that is older than the last one.
            for _ in range(len(self.urgent)):
                turn.answered.append(self._answer(self.urgent.popleft()))
        while self.queue and not self.abandoned:
            item = self.queue.popleft()
            if isinstance(item, Question):
                turn.answered.append(self._answer(item))
            else:
                entry = self._gather(item) if item.kind is Kind.SAMPLES else item
                self._apply(entry, turn)
                self.clock += entry.ticks(self.row)
                turn.released += len(entry.data)
                changed = True
            if time.monotonic() >= deadline:
                break
        if changed:
            turn.view, turn.events = self.view(), self.take_events()
            self.cost = cost_of(self._filter.spec)
        self.overran = time.monotonic() - started > OVERRUN_SECONDS
        return turn

    def _gather(self, first: Entry) -> Entry:
        """One slice of samples, cut from a long entry or joined from short ones."""
        room, parts = self.row.itemsize * self._slice, []
        data = memoryview(first.data)
        while True:
            parts.append(data[:room])
            if len(data) > room:
                self.queue.appendleft(Entry(Kind.SAMPLES, data[room:]))
            room -= len(data)
            following = self.queue[0] if self.queue else None
            if room <= 0 or not isinstance(following, Entry) or following.kind is not Kind.SAMPLES:
                return Entry(Kind.SAMPLES, parts[0] if len(parts) == 1 else b"".join(parts))
            data = memoryview(following.data)
            self.queue.popleft()

    def _apply(self, entry: Entry, turn: Turn) -> None:
        try:
            if entry.kind in (Kind.RESET, Kind.LOAD):
                self._filter, self._fault, self._slice = filter_of(entry), None, 1
            elif self._fault:
                return
            elif entry.kind is Kind.SAMPLES:
                turn.learnt.append(self._learn(entry))
            elif entry.kind is Kind.GAP:
                self._skip(gap_length(entry))
            else:
                # Not its JSON, which leaves out some fields that have gone back to their defaults.
                self._filter.retune(**dict(spec_of(entry)))
                self._slice = 1
        except Exception as error:
            # One stream's failure must stop no other, and a half-updated filter must not be believed.
            log.exception("a filter failed")
            self._fault = f"its filter failed with {error!r}"

    def _learn(self, entry: Entry) -> Learnt:
        rows = np.frombuffer(entry.data, self.row)
        started, first = time.monotonic(), self._filter.samples
        predicted = self._filter.update(rows[:, :-1], rows[:, -1])
        for change in self._filter.take_changes():
            self._events.append((self.clock + change.sample - first, change_event(change)))
        self._time(len(rows), max(time.monotonic() - started, 1e-6))
        return Learnt(first, rows, predicted)

    def _time(self, count: int, seconds: float) -> None:
        """Size the next slice by what `count` samples have just taken."""
        if count == self._slice or seconds > TURN_SECONDS:
            most = min(2 * self._slice, MOST_SLICE, MOST_SLICE_WORK // self.cost)
            self._slice = max(1, min(int(count * TURN_SECONDS / seconds), most))
            # By a factor of two at most: a call that held one of the filter's reviews says little of the next.
            self._pace = min(max(count / seconds, self._pace / 2), 2 * self._pace)

    def _skip(self, length: int | None) -> None:
        self._filter.gap(length)
        # A checkpoint does not hold a change that waits, so none may be left for the next samples to find.
        events = [*map(change_event, self._filter.take_changes())]
        events.append(
            {"type": "gap", "sample": self._filter.samples} | ({"length": length} if length else {})
        )
        self._events += [(self.clock, event) for event in events]

    def _answer(self, question: Question) -> Question:
        question.fault = self._fault
        if not self._fault and not (question.future and question.future.cancelled()):
            try:
                question.answer = question.read(self._filter)
            except Exception as error:
                log.exception("a filter could not be read")
                question.fault = f"its filter could not be read: {error!r}"
        return question


def filter_of(entry: Entry) -> "st.OnlineFilter":
    """The filter that a reset or a restore leaves."""
    return st.create(spec_of(entry)) if entry.kind is Kind.RESET else st.restore(bytes(entry.data))


def cost_of(spec: AnySpec) -> int:
    """Roughly what a sample may take, in real taps."""
    return _taps_of(spec) * (COMPLEX_COST if spec.complex else 1)


def _taps_of(spec: AnySpec) -> int:
    if isinstance(spec, AutoSpec) or (spec.kind == "fir" and spec.taps == "auto"):
        # Any one sample may set off a search for the structure, however short the reach.
        return 4 * max(min(spec.inputs * spec.reach, MAX_ALL_TAPS), MAX_TERMS)
    if spec.kind == "narmax":
        return max(spec.size**2, max(map(max, filter(None, spec.lags))), LEAST_COST)
    steps = spec.steps or (spec.size if isinstance(spec.penalty, PaperPenalty) else 1)
    # A long delay costs a sample nothing, but a gap or a checkpoint goes through all of it.
    return max(
        spec.size * steps * (4 if spec.learnt else 1), spec.inputs * spec.lags.stop // LEAST_COST, LEAST_COST
    )
