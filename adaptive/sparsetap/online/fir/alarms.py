"""An FIR model and its frozen copy, as the alarms see them."""

import functools

import numpy as np

from ...arrays import Floats, Value, Values
from ...numerics.jit import Record
from ...specs import FirSpec
from ..stages.alarms import SOONEST, Comparison, Watched
from . import history
from .estimators import Estimators
from .history import Copy, Response, Stretch
from .loop import Loop
from .phase_lock import as_received

DENSE_SOONEST = 1024
"""Running a dense copy takes transforms that are as long as it is."""
MEASURED_ROWS = 1024
"""Over which the powers of several inputs, and the phase between the copy and the model, are measured."""


class WatchedTaps(Watched):
    def __init__(
        self, state: Loop, estimators: Estimators, spec: FirSpec, frozen: Copy, lock: Record | None
    ) -> None:
        self._state, self._estimators, self._spec, self._frozen = state, estimators, spec, frozen
        self._lock = lock
        noise, (self.clock, self.kept) = state.noise[0], state.history.now[["clock", "kept"]].item()
        self.grown = self.clock - int(state.now["young_until"][0])
        self.noise, self.level = float(noise["usual"]), float(noise["usual_level"] or noise["output_power"])
        self.window = estimators.memory(noise["seen"])
        self.soonest = DENSE_SOONEST if estimators.dense_leader else SOONEST
        if lock is not None and lock["on"][0]:
            # The phase that all taps share is the carrier's, and no part of the response.
            stretch = history.newest(state.history, MEASURED_ROWS)
            outputs = (stretch.filtered(*response[:2]) for response in (frozen.response(), self._live))
            frozen.coef[:] *= np.exp(1j * np.angle(np.vdot(*outputs)))

    def count(self) -> int:
        return len(self._live.taps) + 1

    def is_within(self, bound: float, input_power: float) -> bool:
        return sum(self._distance(input_power)) < bound

    def has_only_shifted(self, input_power: float) -> bool:
        by_taps, by_baseline = self._distance(input_power)
        return by_taps <= by_baseline

    def compare(self, rows: int, input_rows: int) -> Comparison:
        wide, frozen = history.newest(self._state.history, input_rows), self._frozen.response()
        stretch = wide.tail(rows)
        usable = (stretch.weights > 0) & np.isfinite(stretch.errors)
        if (blindness := stretch.blindness(frozen)) is not None:
            usable &= blindness * stretch.power <= self.noise
        response = stretch.y - stretch.errors - self._state.noise["centre"][0]
        return Comparison(self._main_input(wide), usable, stretch.errors, stretch.residual(frozen), response)

    def frozen_terms(self) -> dict[str, Value]:
        return as_received(self._frozen.response(), self._lock).terms(self._spec)

    def freeze(self, rows: int) -> tuple[Values, Values]:
        self._frozen.keep(self._live)
        stretch = history.newest(self._state.history, rows)
        heard = np.where((stretch.weights > 0) & np.isfinite(stretch.errors), stretch.errors, 0.0)
        return self._main_input(stretch), heard

    @functools.cached_property
    def _live(self) -> Response:
        return self._estimators.response()

    def _powers(self) -> Floats:
        past, rows = self._state.history.now[["past", "rows"]].item()
        return np.asarray(
            self._state.history.inputs[:, past + max(rows - MEASURED_ROWS, 0) : past + rows].var(axis=1)
        )

    def _distance(self, input_power: float) -> tuple[float, float]:
        powers = self._powers() if self._spec.inputs > 1 else np.array([input_power])
        return self._frozen.distance(self._live, self._state.input["centre"], powers)

    def _main_input(self, stretch: Stretch) -> Values:
        """The input as the strongest tap sees it. Several are added up through the copy's strongest tap of each."""
        if self._spec.inputs == 1:
            live = self._live
            tap = live.taps[np.abs(live.coef).argmax()] if len(live.taps) else 0
            return np.asarray(stretch.columns(np.array([tap]))[0])
        coef = self._frozen.coef[1:]
        taps = np.abs(coef).reshape(-1, stretch.width).argmax(axis=1) + np.arange(0, len(coef), stretch.width)
        return stretch.filtered(taps, coef[taps])
