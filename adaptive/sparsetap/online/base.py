"""What every online filter offers."""

from abc import ABC, abstractmethod
from collections import deque
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_signals
from ..model import Change, Model, Status
from ..specs import FirSpec, NarmaxSpec, parse_spec
from . import checkpoint, watch

KEPT_CHANGES = 1000
"""Changes that wait for `take_changes`. Past that, the oldest are dropped."""


class OnlineFilter(ABC):
    """A filter that owns its history. Use it from one thread at a time; `update` releases the GIL."""

    _state: Any

    def __init__(self, spec: FirSpec | NarmaxSpec) -> None:
        self._spec = spec
        self._samples = 0
        self._state = self._allocate(0)
        self._changes: deque[Change] = deque(maxlen=KEPT_CHANGES)

    @property
    def spec(self) -> FirSpec | NarmaxSpec:
        return self._spec

    @property
    def samples(self) -> int:
        """How many samples it has been given, missing ones included."""
        return self._samples

    @property
    def coef(self) -> Floats:
        """A dense copy of the coefficients, laid out as `Model.coef`."""
        return self.model().coef

    @overload
    def update(self, u: ArrayLike | None, y: float) -> float: ...
    @overload
    def update(self, u: ArrayLike | None, y: ArrayLike) -> Floats: ...
    def update(self, u: ArrayLike | None, y: ArrayLike) -> Floats | float:
        """Learn from one sample or many. Returns the predictions of `y`, each made before it was learnt from.

        NaN or infinity marks a missing value. How samples are cut into calls never changes the result.
        """
        inputs, output = as_signals(u, y, self._spec.inputs)
        predicted = np.empty(len(output))
        self._run(inputs, output, predicted)
        self._samples += len(output)
        return float(predicted[0]) if len(output) == 1 and np.ndim(y) == 0 else predicted

    def model(self) -> Model:
        """The model as it stands."""
        terms, errors = self._estimates()
        health, residual, fit, _ = self.status()
        return Model(self._spec, terms, errors, self._samples, health, residual, fit)

    def take_changes(self) -> list[Change]:
        """The changes of the system noticed since the last call. They are not part of a checkpoint."""
        return [self._changes.popleft() for _ in range(len(self._changes))]

    def _heed_alarm(self, done: int) -> None:
        """Record the change, if one stopped the kernel after `done` samples of this call."""
        if self._state.watch.now["alarm"][0]:
            terms = (self._frozen_terms(), *self._estimates())
            self._changes.append(
                watch.describe(self._state.watch, self._samples + done - 1, *terms, self._spec.forgetting)
            )

    def retune(self, **changes: Any) -> None:
        """Change settings such as `forgetting` while keeping what has been learnt."""
        old, new = self._spec, parse_spec(self._spec.model_dump() | changes)
        if fixed := [name for name in old.STRUCTURE if getattr(new, name, None) != getattr(old, name)]:
            raise ValueError(f"{', '.join(fixed)} cannot change while a filter runs; create a new one")
        if new != old:
            self._retune(new)

    def checkpoint(self) -> bytes:
        """Everything needed for `sparsetap.restore` to carry on exactly from here."""
        header = {"spec": self._spec.model_dump(mode="json"), "samples": self._samples, "room": self._room}
        return checkpoint.pack(header, self._state)

    def _load(self, header: dict[str, Any], payload: memoryview) -> Self:
        self._samples = header["samples"]
        if header["room"] != self._room:
            self._state = self._allocate(header["room"])
        checkpoint.load(header, payload, self._state)
        return self

    @abstractmethod
    def gap(self) -> None:
        """Mark a break in time: no lag reaches across it."""

    @abstractmethod
    def status(self) -> Status:
        """Health, residual level and fit, without building a model."""

    @property
    @abstractmethod
    def _room(self) -> int:
        """How many active terms the state has space for."""

    @abstractmethod
    def _allocate(self, room: int) -> Any: ...

    @abstractmethod
    def _run(self, u: Floats, y: Floats, predicted: Floats) -> None: ...

    @abstractmethod
    def _estimates(self) -> tuple[dict[str, float], dict[str, float]]:
        """Coefficients and standard errors, by term."""

    @abstractmethod
    def _retune(self, spec: FirSpec | NarmaxSpec) -> None: ...

    @abstractmethod
    def _warm_start(self, model: Model) -> None:
        """Start a new filter from a model whose terms are all among its candidates."""

    @abstractmethod
    def _frozen_terms(self) -> dict[str, float]:
        """The coefficients of the change detector's copy."""
