"""What a filter asks of the algorithm behind it."""

from abc import ABC, abstractmethod
from collections import deque
from typing import Any, NamedTuple

from ..arrays import Values
from ..model import Change, Model, Status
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


class Engine(ABC):
    """Takes checked signals. All that it learns is in `stored`, so that a checkpoint carries on exactly."""

    def __init__(self, spec: AnySpec) -> None:
        self.spec = spec
        self.samples = 0
        """Those of earlier calls of `run`. The filter counts them."""
        self.changes: deque[Change] = deque(maxlen=KEPT_CHANGES)

    @staticmethod
    @abstractmethod
    def memory_needed(spec: Any) -> int: ...

    @abstractmethod
    def run(self, u: Values, y: Values, predicted: Values) -> None: ...

    @abstractmethod
    def gap(self, length: int | None) -> None: ...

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
