"""The scheduler: at which sample a search starts, and at which its result is adopted.

A search starts as soon as the engine says that one is due. Without a rate it is adopted at once. In real time it runs
in the background, one at a time, and is adopted after a count of samples that follows from its size and the rate. The
filter waits if it is not done by then. So no result depends on a clock, on the machine or on the cut into calls.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Values
from ..channels import notices
from ..specs import AnySpec
from . import checkpoint
from .background import BackgroundSearch, Place, Tape
from .engine import Engine

LONGEST_LEAD = 1 << 18
"""The most samples and gaps between a search's start and its adoption: 5 s at 48 kHz. They are all held meanwhile."""
ENGINES = 3
"""During a search: the one that tracks, its frozen copy, and the one that searches."""


class Scheduler:
    def __init__(self, engine: Engine, rate: float | None) -> None:
        self.engine, self._rate, engine.deadline_rate = engine, rate, rate
        self._search: BackgroundSearch | None = None
        self.notices: dict[str, str] = {}
        """They depend on the machine, so they are no part of a model."""

    def __del__(self) -> None:
        self._abandon()

    @staticmethod
    def memory_needed(spec: AnySpec, of_engine: int) -> int:
        if not spec.realtime:
            return of_engine
        return ENGINES * of_engine + LONGEST_LEAD * (spec.inputs + 1) * np.dtype(spec.dtype).itemsize

    def run(self, u: Values, y: Values, predicted: Values) -> None:
        if self._rate is None:
            self.engine.run(u, y, predicted)
            return
        done = 0
        while done < len(y):
            if self._search:
                part = slice(done, min(len(y), done + self._search.left))
                self.engine.run(u[part], y[part], predicted[part], searching=False)
                self._search.tape.add(u[part], y[part])
                self._adopt_if_due(self._search)
                done = part.stop
            else:
                done, paused = self.engine.advance(u, y, predicted, done)
                if paused:
                    self._start_if_due()
        self._release()

    def gap(self, length: int | None) -> None:
        self.engine.gap(length, searching=self._rate is None)
        if self._search:
            self._search.tape.add_gap(length)
            self._adopt_if_due(self._search)
        else:
            self._start_if_due()
        self._release()

    def retune(self, engine: Engine, rate: float | None) -> None:
        """Go on with an engine that has been retuned or replaced. A search under way starts again, on that."""
        self._abandon()
        self.engine, self._rate, self.notices = engine, rate, {}
        engine.deadline_rate = rate
        self._start_if_due()
        self._release()

    def stored(self) -> checkpoint.Contents:
        """During a search: its frozen copy and the tape since, from which `load` does it all again."""
        if not self._search:
            shape, state, names = self.engine.stored()
            return checkpoint.Contents({"samples": self.engine.samples} | shape, state, names)
        (shape, state, names), tape = self._search.frozen, self._search.tape
        shape = {"samples": self._search.frozen_at, "taped": tape.count} | shape
        return checkpoint.Contents(shape, state | {"tape": tape.stored()}, names)

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        self.engine.samples = header["samples"]
        if "taped" not in header:
            self.engine.load(header, payload)
            return
        if self._rate is None or not 0 <= header["taped"] <= LONGEST_LEAD:
            raise ValueError("it has a search under way that its spec does not allow")
        tape = Tape(self.engine.spec, header["taped"])
        tape.count = header["taped"]
        own, others = checkpoint.split(header, payload, "tape")
        self.engine.load(*others)
        checkpoint.load(*own, {"tape": tape.stored()}, self.engine.stored().names)
        self._start_if_due()
        for step in tape.between(Place(), tape.end):
            if isinstance(step, slice):
                self.run(tape.u[step], tape.y[step], np.empty_like(tape.y[step]))
            else:
                self.gap(step)

    def _start_if_due(self) -> None:
        if self._rate is not None and self.engine.is_search_due:
            lead = math.ceil(min(self.engine.search_seconds * self._rate, LONGEST_LEAD))
            self._search = BackgroundSearch(self.engine, lead)

    def _adopt_if_due(self, search: BackgroundSearch) -> None:
        if search.left:
            return
        assert self._rate is not None
        self._search = None
        engine, changes = search.result(), self.engine.changes
        changes.extend(change.noticed_at(engine.samples - 1) for change in engine.changes)
        self.engine, engine.changes = engine, changes
        allowed = search.lead / self._rate
        late = search.seconds > allowed
        self.notices = {"falling_behind": notices.falling_behind(search.seconds, allowed)} if late else {}
        self._start_if_due()

    def _release(self) -> None:
        if self._search:
            self._search.release()

    def _abandon(self) -> None:
        if self._search:
            self._search.cancel()
            self._search = None
