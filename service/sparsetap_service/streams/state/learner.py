"""A stream's filter and the work that waits for it.

The event loop appends to the two queues. Everything else happens in `turn`, on one thread at a time.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import sparsetap as st
from sparsetap.specs import MAX_TERMS, AnySpec, AutoSpec

from ..excerpts import change_event
from ..journal import Entry, Kind, gap_length

log = logging.getLogger(__name__)

TURN_SECONDS = 0.01
"""How long one stream may hold a worker: long enough to hide the hand-over, short enough to go unnoticed."""
FIRST_SLICE = 32
MOST_SLICE = 16_384
"""Samples a call of the filter. Between the two, the size follows the time that calls take."""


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
    """Something to read from the filter. `deliver` is called on the event loop once the rest is filled in."""

    read: Callable[["st.OnlineFilter"], Any]
    deliver: Callable[["Question"], None]
    answer: Any = None
    fault: str | None = None


@dataclass
class Turn:
    released: int = 0
    """Bytes of entries that are done with."""
    view: View | None = None
    """Set if the filter has changed."""
    events: list[ClockedEvent] = field(default_factory=list)
    answered: list[Question] = field(default_factory=list)


class Learner:
    def __init__(self, online: "st.OnlineFilter", fault: str | None = None, clock: int = 0) -> None:
        self._filter, self.clock = online, clock
        self._events: list[ClockedEvent] = []
        self._fault = fault
        self._slice = FIRST_SLICE
        self.columns = online.spec.inputs + 1
        self.cost = _cost_of(online.spec)
        """Roughly what a sample takes, in taps."""
        self.queue: deque[Entry | Question] = deque()
        self.urgent: deque[Question] = deque()
        """Questions that need not wait for the entries before them."""

    @property
    def idle(self) -> bool:
        return not self.queue and not self.urgent

    @property
    def pace(self) -> float:
        """Roughly how many bytes of samples it learns in a second."""
        return 8 * self.columns * self._slice / TURN_SECONDS

    def view(self) -> View:
        online = self._filter
        return View(online.spec, online.samples, online.status(), online.notices, self._fault)

    def replay(self, entries: Sequence[Entry]) -> None:
        self.queue.extend(entries)
        self._events = self.turn(math.inf).events

    def take_events(self) -> list[ClockedEvent]:
        taken, self._events = self._events, []
        return taken

    def turn(self, deadline: float) -> Turn:
        """Work until `deadline` on the monotonic clock, or until there is nothing to do."""
        turn, changed = Turn(), False
        for _ in range(len(self.urgent)):
            turn.answered.append(self._answer(self.urgent.popleft()))
        while self.queue:
            item = self.queue.popleft()
            if isinstance(item, Question):
                turn.answered.append(self._answer(item))
            else:
                entry = self._gather(item) if item.kind is Kind.SAMPLES else item
                self._apply(entry)
                self.clock += entry.ticks(self.columns)
                turn.released += len(entry.data)
                changed = True
            if time.monotonic() >= deadline:
                break
        if changed:
            turn.view, turn.events = self.view(), self.take_events()
            self.cost = _cost_of(self._filter.spec)
        return turn

    def _gather(self, first: Entry) -> Entry:
        """One slice of samples, cut from a long entry or joined from short ones."""
        room, parts = 8 * self.columns * self._slice, []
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

    def _apply(self, entry: Entry) -> None:
        try:
            if entry.kind is Kind.RESET:
                self._filter, self._fault = st.create(str(entry.data, "utf-8")), None
            elif entry.kind is Kind.LOAD:
                self._filter, self._fault = st.restore(bytes(entry.data)), None
            elif self._fault:
                return
            elif entry.kind is Kind.SAMPLES:
                self._learn(entry)
            elif entry.kind is Kind.GAP:
                self._skip(gap_length(entry))
            else:
                # Not its JSON, which leaves out some fields that have gone back to their defaults.
                self._filter.retune(**dict(st.parse_spec(str(entry.data, "utf-8"))))
        except Exception as error:
            # One stream's failure must stop no other, and a half-updated filter must not be believed.
            log.exception("a filter failed")
            self._fault = f"its filter failed with {error!r}"

    def _learn(self, entry: Entry) -> None:
        rows = np.frombuffer(entry.data, "<f8").reshape(-1, self.columns)
        started, first = time.monotonic(), self._filter.samples
        self._filter.update(rows[:, :-1], rows[:, -1])
        for change in self._filter.take_changes():
            self._events.append((self.clock + change.sample - first, change_event(change)))
        share = (time.monotonic() - started) / TURN_SECONDS
        if len(rows) == self._slice:
            # By a factor of two at most: a call that held one of the filter's reviews says little of the next.
            self._slice = max(1, min(int(self._slice / min(max(share, 0.5), 2)), MOST_SLICE))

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
        if not self._fault:
            try:
                question.answer = question.read(self._filter)
            except Exception as error:
                log.exception("a filter could not be read")
                question.fault = f"its filter could not be read: {error!r}"
        return question


def _cost_of(spec: AnySpec) -> int:
    if isinstance(spec, AutoSpec):
        # Any one sample may set off a search for the structure, however short the reach.
        return 4 * max(spec.reach, MAX_TERMS)
    plain = spec.kind == "fir" and not spec.learnt
    return max(spec.size * (1 if plain else 4), 64)
