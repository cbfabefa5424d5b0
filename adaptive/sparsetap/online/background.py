"""A search on a thread of its own, beside the tracker.

The thread makes a second engine from a frozen copy of the first, and lets that search. It then tracks the same
samples as the first, so at any later count of them it can take the first one's place, however long the search took.
"""

import contextvars
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from .. import decisions
from ..arrays import Values
from ..specs import AnySpec
from . import checkpoint
from .engine import Engine


class Place(NamedTuple):
    """How many of each a `Tape` had."""

    samples: int = 0
    gaps: int = 0


@dataclass
class Gaps:
    places: list[int] = field(default_factory=list)
    """The samples before each."""
    lengths: list[int] = field(default_factory=list)
    """0 if unknown."""


class Tape:
    """The samples and gaps since a search began. One thread adds to it, and another reads what is there already."""

    def __init__(self, spec: AnySpec, room: int) -> None:
        self.u: Values = np.zeros((room, spec.inputs), spec.dtype)
        self.y: Values = np.zeros(room, spec.dtype)
        self.gaps, self.count = Gaps(), 0

    @property
    def end(self) -> Place:
        return Place(self.count, len(self.gaps.places))

    def add(self, u: Values, y: Values) -> None:
        rows = slice(self.count, self.count + len(y))
        self.u[rows], self.y[rows], self.count = u, y, rows.stop

    def add_gap(self, length: int | None) -> None:
        self.gaps.lengths.append(length or 0)
        self.gaps.places.append(self.count)

    def between(self, start: Place, stop: Place) -> Iterator[slice | int | None]:
        """In order: runs of samples, and the length of each gap."""
        done = start.samples
        for gap in range(start.gaps, stop.gaps):
            yield slice(done, done := self.gaps.places[gap])
            yield self.gaps.lengths[gap] or None
        yield slice(done, stop.samples)

    def stored(self) -> dict[str, Values | Gaps]:
        return {"u": self.u[: self.count], "y": self.y[: self.count], "gaps": self.gaps}


class BackgroundSearch:
    def __init__(self, engine: Engine, lead: int) -> None:
        """It is to be adopted after `lead` samples and gaps. Nothing happens until `release`."""
        self.frozen, self.frozen_at = checkpoint.copy_of(engine.stored()), engine.samples
        self.lead, self.tape = lead, Tape(engine.spec, lead)
        self.seconds = 0.0
        """That the thread has worked."""
        self._kind, self._spec, self._cancelled = type(engine), engine.spec, False
        self._rate = engine.deadline_rate
        self._queue: SimpleQueue[Place | None] = SimpleQueue()
        self._outcome: Engine | Exception = CancelledError()
        context = contextvars.copy_context()
        self._thread = threading.Thread(
            target=context.run, args=[self._work], name="sparsetap search", daemon=True
        )
        self._thread.start()

    @property
    def left(self) -> int:
        """The samples and gaps until its adoption."""
        return self.lead - sum(self.tape.end)

    def release(self) -> None:
        """Let the thread go on to the end of the tape. The caller does this last, since both need the GIL."""
        self._queue.put(self.tape.end)

    def result(self) -> Engine:
        """Waits for the engine that has searched, and has then taken the whole tape."""
        self.release()
        self._queue.put(None)
        self._thread.join()
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome

    def cancel(self) -> None:
        """The thread ends at its next check."""
        self._cancelled = True
        self._queue.put(None)

    def _check(self) -> None:
        if self._cancelled:
            raise CancelledError

    def _work(self) -> None:
        engine, reached = None, Place()
        try:
            with decisions.at("in the background"):
                while (place := self._queue.get()) is not None:
                    started = time.monotonic()
                    engine = engine or self._searched()
                    self._follow(engine, reached, place)
                    reached, self.seconds = place, self.seconds + time.monotonic() - started
            self._outcome = engine or self._outcome
        except Exception as error:
            self._outcome = error

    def _searched(self) -> Engine:
        self._check()
        engine = self._kind(self._spec)
        engine.samples, engine.deadline_rate = self.frozen_at, self._rate
        engine.load(*checkpoint.unpack(checkpoint.pack(self.frozen)))
        engine.search(self._check)
        return engine

    def _follow(self, engine: Engine, start: Place, stop: Place) -> None:
        for step in self.tape.between(start, stop):
            if isinstance(step, slice):
                u, y = self.tape.u[step], self.tape.y[step]
                engine.run(u, y, np.empty_like(y), searching=False, check=self._check)
            else:
                engine.gap(step, searching=False)
