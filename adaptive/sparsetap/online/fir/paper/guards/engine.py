"""What the engines that run under the guards have in common."""

from abc import abstractmethod
from typing import Any

from .....model import Model
from .....specs import FirSpec
from .... import checkpoint, stored_names
from ....engine import Engine
from . import change_detector


class GuardedEngine(Engine):
    spec: FirSpec
    _state: Any

    def __init__(self, spec: FirSpec) -> None:
        super().__init__(spec)
        self._state = self._allocate()

    def model(self) -> Model:
        terms, errors = self._estimates()
        health, residual, fit, _ = self.status()
        return Model(self.spec, terms, errors, self.samples, health, residual, fit)

    def stored(self) -> checkpoint.Contents:
        return checkpoint.Contents({}, self._state, stored_names.PAPER)

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        checkpoint.load(header, payload, self._state, stored_names.PAPER)

    def _heed_alarm(self, done: int, forgetting: float, least_change: float = 0.0) -> None:
        """Record the change, if one stopped the kernel after `done` samples that are yet to be counted."""
        if self._state.watch.now["alarm"][0]:
            terms, power = (
                (self._frozen_terms(), *self._estimates()),
                self._state.guards.errors["output_power"][0],
            )
            change = change_detector.describe(
                self._state.watch, self.samples + done - 1, *terms, forgetting, power
            )
            if change.size >= least_change:
                self.changes.append(change)

    @abstractmethod
    def _allocate(self) -> Any: ...

    @abstractmethod
    def _estimates(self) -> tuple[dict[str, float], dict[str, float]]:
        """Coefficients and standard errors, by term."""

    @abstractmethod
    def _frozen_terms(self) -> dict[str, float]:
        """The coefficients of the change detector's copy."""
