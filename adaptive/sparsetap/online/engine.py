"""What a filter asks of the algorithm behind it."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import decisions
from ..arrays import Values
from ..model import Change, Model, Status
from ..numerics.threads import one_thread
from ..specs import AnySpec
from .checkpoint import Contents

KEPT_CHANGES = 1000
"""Changes that wait for `take_changes`. Past that, the oldest are dropped."""
LONGEST_WINDOW = 1e9


def window_of(forgetting: float | str) -> float:
    """The total weight of all past samples. One that is learnt may be the longest."""
    return LONGEST_WINDOW if isinstance(forgetting, str) else 1 / max(1 - forgetting, 1 / LONGEST_WINDOW)


def samples_behind(model: Model) -> float:
    """How many samples of equal weight would give a model's standard errors."""
    if model.confidence:
        return model.confidence.samples
    return max(min(model.samples, 2 * window_of(model.spec.forgetting)), 1)


class Recent(NamedTuple):
    """The newest samples, with NaN for what is missing or was not believed."""

    u: Values
    y: Values
    errors: Values
    """Of the predictions that were made at the time."""

    def tail(self, rows: int) -> "Recent":
        return Recent(self.u[-rows:], self.y[-rows:], self.errors[-rows:])


Check = Callable[[], None]
"""A long search calls it now and then, and it may raise to cancel."""


def carry_on() -> None:
    """The check of a search that is never cancelled."""


class Engine(ABC):
    """A tracker and its searches. All that it learns is in `stored`, so that a checkpoint carries on exactly.

    The tracker predicts and updates, at a cost that is bounded for each block of samples, and can go on for as long as
    searches are put off. A search finds what the tracker cannot. Each falls due at a count of samples.
    """

    deadline_rate: float | None = None
    """Samples a second, if it runs in real time. The scheduler sets it."""

    def __init__(self, spec: AnySpec) -> None:
        self.spec = spec
        self.samples = 0
        self.changes: deque[Change] = deque(maxlen=KEPT_CHANGES)

    @staticmethod
    @abstractmethod
    def memory_needed(spec: Any) -> int: ...

    @abstractmethod
    def track(
        self, u: Values, y: Values, predicted: Values, start: int, stop: int, heeding: bool
    ) -> tuple[int, bool]:
        """Take some of the rows from `start` to `stop`. Returns where it ended, and whether it paused there.

        It pauses for its own upkeep and, if `heeding`, wherever a search may be due. The arrays are C-contiguous.
        """

    @property
    def is_search_due(self) -> bool:
        return False

    @property
    def search_seconds(self) -> float:
        """The time that the search which is due is given in real time: several times what one of its size takes."""
        return 0.0

    def _search(self, check: Check) -> None:
        raise NotImplementedError

    def search(self, check: Check = carry_on) -> None:
        """Do the search that is due. Another may be due after it."""
        with np.errstate(all="ignore"), one_thread, decisions.at(self.samples - 1):
            self._search(check)

    def advance(
        self, u: Values, y: Values, predicted: Values, start: int, heeding: bool = True, counted: bool = True
    ) -> tuple[int, bool]:
        """`track`, with the samples counted."""
        done, paused = self.track(u, y, predicted, start, len(y), heeding)
        self.samples += counted * (done - start)
        return done, paused

    def run(
        self,
        u: Values,
        y: Values,
        predicted: Values,
        *,
        searching: bool = True,
        counted: bool = True,
        check: Check = carry_on,
    ) -> None:
        """Take all the rows, with each search done at once or else put off. The rows of a gap are not `counted`."""
        done = 0
        while done < len(y):
            check()
            done, paused = self.advance(u, y, predicted, done, searching, counted)
            while paused and searching and self.is_search_due:
                self.search(check)

    @abstractmethod
    def gap(self, length: int | None, searching: bool = True) -> None: ...

    @abstractmethod
    def status(self) -> Status: ...

    @abstractmethod
    def model(self) -> Model: ...

    @abstractmethod
    def retune(self, spec: Any) -> None: ...

    @abstractmethod
    def warm_start(self, model: Model, past: Values | None = None) -> None:
        """Start a new engine from a model whose terms are all among its candidates, and any `past_inputs`."""

    def past_inputs(self) -> Values | None:
        """The inputs within reach, oldest first and NaN where missing, if another engine could take over."""
        return None

    def notices(self) -> dict[str, str]:
        return {}

    @abstractmethod
    def stored(self) -> Contents: ...

    @abstractmethod
    def load(self, header: dict[str, Any], payload: memoryview) -> None: ...
