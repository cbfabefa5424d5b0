"""An FIR model and its frozen copy, as the alarms see them."""

import functools

import numpy as np

from ...arrays import Floats
from ..stages.alarms import SOONEST, Comparison, Watched
from . import history
from .estimators import Estimators
from .history import Copy, Response, Stretch
from .loop import Loop

DENSE_SOONEST = 1024
"""Running a dense copy takes transforms that are as long as it is."""


class WatchedTaps(Watched):
    def __init__(self, state: Loop, estimators: Estimators, lags: range, frozen: Copy) -> None:
        self._state, self._estimators, self._lags, self._frozen = state, estimators, lags, frozen
        noise, (self.clock, self.kept) = state.noise[0], state.history.now[["clock", "kept"]].item()
        self.grown = self.clock - int(state.now["young_until"][0])
        self.noise, self.level = float(noise["usual"]), float(noise["usual_level"] or noise["output_power"])
        self.window = estimators.memory(noise["seen"])
        self.soonest = DENSE_SOONEST if estimators.dense_leader else SOONEST

    def count(self) -> int:
        return len(self._live.taps) + 1

    def is_within(self, bound: float, input_power: float) -> bool:
        return sum(self._distance(input_power)) < bound

    def has_only_shifted(self, input_power: float) -> bool:
        by_taps, by_baseline = self._distance(input_power)
        return by_taps <= by_baseline

    def compare(self, rows: int, input_rows: int) -> Comparison:
        wide, frozen = history.newest(self._state.history, self._lags, input_rows), self._frozen.response()
        stretch = wide.tail(rows)
        usable = (stretch.weights > 0) & np.isfinite(stretch.errors)
        if (blindness := stretch.blindness(frozen)) is not None:
            usable &= blindness * stretch.power <= self.noise
        response = stretch.y - stretch.errors - self._state.noise["centre"][0]
        return Comparison(self._main_input(wide), usable, stretch.errors, stretch.residual(frozen), response)

    def frozen_terms(self) -> dict[str, float]:
        return self._frozen.response().terms(self._lags)

    def freeze(self, rows: int) -> tuple[Floats, Floats]:
        self._frozen.keep(self._live)
        stretch = history.newest(self._state.history, self._lags, rows)
        heard = np.where((stretch.weights > 0) & np.isfinite(stretch.errors), stretch.errors, 0.0)
        return self._main_input(stretch), heard

    @functools.cached_property
    def _live(self) -> Response:
        return self._estimators.response()

    def _distance(self, input_power: float) -> tuple[float, float]:
        return self._frozen.distance(self._live, self._state.input["centre"][0], input_power)

    def _main_input(self, stretch: Stretch) -> Floats:
        """The input as the strongest tap sees it."""
        live = self._live
        tap = live.taps[np.abs(live.coef).argmax()] if len(live.taps) else 0
        return stretch.columns(np.array([tap]))[0]  # type: ignore[no-any-return]
