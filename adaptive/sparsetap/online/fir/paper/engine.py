"""The Python side of the paper's algorithm: warm starts, retuning, and its taps as a model."""

import math

import numpy as np

from ....arrays import Floats
from ....dictionary.terms import CONSTANT, tap_names, taps_of
from ....model import Model, Status
from ....specs import FirSpec
from ...engine import samples_behind, window_of
from ..rayleigh import seed_state
from . import loop
from .correlation_sums import block_size
from .guards.engine import GuardedEngine
from .guards.probe import probe_values
from .guards.readings import status_of
from .state import Tls, forgetting_of, new_settings, new_state


class PaperEngine(GuardedEngine):
    spec: FirSpec
    _state: Tls

    @staticmethod
    def memory_needed(spec: FirSpec) -> int:
        taps, delay = len(spec.lags), spec.lags.start
        by_tap = 2 * (taps // block_size(taps) + 3) + 32
        return 8 * (taps * by_tap + 2 * delay + probe_values(1, delay, taps)) + 32_768

    def gap(self, length: int | None, searching: bool = True) -> None:
        self._state.line[:] = np.nan
        self._state.now["spliced"] = len(self.spec.lags)

    def status(self) -> Status:
        now, window = self._state.now[0], self._state.window.now[0]
        warm = bool(window["excluded"] or now["has_prior"])
        held, runaway = bool(now["held"]), bool(now["runaway_for"])
        return status_of(self._state.guards, self._active, warm=warm, held=held, runaway=runaway)

    @property
    def _active(self) -> int:
        return int(self._state.now["active"][0])

    def _allocate(self) -> Tls:
        return new_state(self.spec)

    def track(
        self, u: Floats, y: Floats, predicted: Floats, start: int, stop: int, heeding: bool
    ) -> tuple[int, bool]:
        done = loop.run(self._state, u[:stop], y[:stop], predicted[:stop], start)
        self._heed_alarm(done - start, forgetting_of(self.spec), self.spec.least_change)
        return done, False

    def past_inputs(self) -> Floats:
        return self._state.line[self._state.now["position"][0] :][: self.spec.lags.stop][::-1]

    def _estimates(self) -> tuple[dict[str, float], dict[str, float]]:
        now, origins, support = self._state.now[0], self._state.window.now[0], self._state.support
        order = np.argsort(support.taps[: self._active])
        names = tap_names(self.spec, support.taps[order].tolist())
        terms = dict(zip(names, support.coef[order].tolist(), strict=True))
        errors = dict(zip(names, np.sqrt(np.abs(support.variance[order])).tolist(), strict=True))
        terms[CONSTANT] = (
            now["constant"] + origins["output_origin"] - origins["input_origin"] * sum(terms.values())
        )
        terms[CONSTANT] = float(terms[CONSTANT])
        errors[CONSTANT] = math.sqrt(abs(now["constant_variance"]))
        return terms, errors

    def _frozen_terms(self) -> dict[str, float]:
        frozen, origins = self._state.watch, self._state.window.now[0]
        count = int(frozen.now["count"][0])
        pairs = sorted(zip(frozen.members[:count].tolist(), frozen.coef[:count].tolist(), strict=True))
        terms = {tap_names(self.spec, [tap])[0]: value for tap, value in pairs}
        constant = (
            frozen.now["constant"][0]
            + origins["output_origin"]
            - origins["input_origin"] * sum(terms.values())
        )
        return terms | {CONSTANT: float(constant)}

    def retune(self, spec: FirSpec) -> None:
        old, before, model = self.spec, self._state, self.model()
        self.spec = spec
        if spec.forgetting == old.forgetting:
            self._state = before._replace(fixed=new_settings(spec))
            if spec.seed != old.seed:
                self._state.now["random"] = seed_state(spec.seed)
            return
        # The shift structure holds for one λ only, so the window starts again with the model as its prior.
        self._believe(model, min(float(before.window.sums.now["weight"][0]), window_of(forgetting_of(spec))))
        self._state = self._state._replace(guards=before.guards, line=before.line)
        self._state.now["position"] = before.now["position"]

    def warm_start(self, model: Model, past: Floats | None = None) -> None:
        self._believe(model, min(model.samples, window_of(forgetting_of(self.spec))))
        if past is not None:
            self._state.line[:] = np.tile(past[::-1], 2)

    def _believe(self, model: Model, weight: float) -> None:
        """Start from `model`, trusting it as much as `weight` samples."""
        taps = {tap: name for name, tap in taps_of(self.spec, model.terms).items()}
        kept = sorted(taps, key=lambda tap: -abs(model.terms[taps[tap]]))
        state = self._state = self._allocate()
        count, support, window = len(kept), state.support, state.window
        coef = np.array([model.terms[taps[tap]] for tap in kept])
        variance = np.array([model.errors.get(taps[tap], 0.0) for tap in kept]) ** 2
        support.taps[:count], support.coef[:count], support.variance[:count] = kept, coef, variance
        state.now["active"], state.now["norm"] = count, coef @ coef
        state.now["constant"] = model.terms.get(CONSTANT, 0.0)
        state.now["constant_variance"] = model.errors.get(CONSTANT, 0.0) ** 2
        loop.restart(state)
        if count and variance.all() and model.residual > 0 and weight > 0:
            # A tap's energy is the noise over its variance. The taps left out are as surely zero.
            energy = model.residual**2 / variance * min(1.0, weight / samples_behind(model))
            window.prior_energy[:] = np.median(energy)
            window.prior_energy[kept], window.prior_coef[kept] = energy, coef
            window.now["prior"], window.now["prior_weight"] = 1.0, weight
            window.now["prior_noise"], window.now["prior_output"] = model.residual**2, energy @ coef**2
