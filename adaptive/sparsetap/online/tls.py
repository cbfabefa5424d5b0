"""Exponentially windowed sparse total least squares."""

import math
from typing import Any

import numpy as np

from ..arrays import Floats
from ..dictionary.terms import CONSTANT, tap_name, tap_of
from ..model import Model, Status
from ..specs import FirSpec, NarmaxSpec, PaperPenalty, parse_spec
from . import tls_loop, tls_state
from .base import OnlineFilter
from .guards import status_of, window_of
from .lagged import block_size
from .probe import probe_values
from .tls_auto import EVIDENCE_CAP
from .tls_state import Tls


class SparseTLS(OnlineFilter):
    """Identifies a sparse FIR channel whose input and output may both be noisy.

    It minimises |b − Ax|² / (|x|² + γ) over an exponential window, with few non-zero taps. The arguments are
    the fields of `FirSpec`: `forgetting` (λ), `noise_ratio` (γ), `delay`, `order`, `steps`, `penalty`, `seed`.
    """

    _spec: FirSpec
    _state: Tls

    def __init__(self, taps: int, **settings: Any) -> None:
        super().__init__(parse_spec({"kind": "fir", "taps": taps} | settings))

    @staticmethod
    def memory_needed(spec: Any) -> int:
        square = 0 if isinstance(spec.penalty, PaperPenalty) else tls_state.most_active(spec)
        by_tap = 2 * (spec.taps // block_size(spec.taps) + 3) + 32
        lines = 2 * spec.delay + probe_values(1, spec.delay, spec.taps)
        return int(8 * (spec.taps * by_tap + lines + 2 * square**2) + 32_768)

    @property
    def coef(self) -> Floats:
        """The taps: `coef[i]` multiplies `u[k-delay-i]`."""
        coef, support, count = np.zeros(self._spec.taps), self._state.support, self._active
        coef[support.taps[:count]] = support.coef[:count]
        return coef

    def gap(self) -> None:
        self._state.line[:] = np.nan
        self._state.now["spliced"] = self._spec.taps

    def status(self) -> Status:
        now, window = self._state.now[0], self._state.window.now[0]
        warm = bool(window["excluded"] or now["has_prior"])
        held, runaway = bool(now["held"]), bool(now["runaway_for"])
        return status_of(self._state.guards, self._active, warm=warm, held=held, runaway=runaway)

    @property
    def _active(self) -> int:
        return int(self._state.now["active"][0])

    @property
    def _room(self) -> int:
        return len(self._state.support.taps)

    def _allocate(self, room: int) -> Tls:
        return tls_state.new_state(self._spec, room)

    def _run(self, u: Floats, y: Floats, predicted: Floats) -> None:
        done = 0
        while done < len(y):
            done = tls_loop.run(self._state, u, y, predicted, done)
            self._heed_alarm(done)
            if not self._active == self._room < tls_state.most_active(self._spec):
                continue
            room = min(2 * self._room, tls_state.most_active(self._spec))
            support = tls_state.new_support(room)
            for old, new in zip(self._state.support, support, strict=True):
                new[tuple(map(slice, old.shape))] = old
            self._state = self._state._replace(
                support=support, scratch=tls_state.new_scratch(self._spec, room)
            )

    def _estimates(self) -> tuple[dict[str, float], dict[str, float]]:
        now, origins, support = self._state.now[0], self._state.window.now[0], self._state.support
        order = np.argsort(support.taps[: self._active])
        names = [tap_name(self._spec, tap) for tap in support.taps[order].tolist()]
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
        terms = {tap_name(self._spec, tap): value for tap, value in pairs}
        constant = (
            frozen.now["constant"][0]
            + origins["output_origin"]
            - origins["input_origin"] * sum(terms.values())
        )
        return terms | {CONSTANT: float(constant)}

    def _retune(self, spec: FirSpec | NarmaxSpec) -> None:
        assert isinstance(spec, FirSpec)
        old, before, model = self._spec, self._state, self.model()
        self._spec = spec
        if spec.forgetting == old.forgetting and type(spec.penalty) is type(old.penalty):
            self._state = before._replace(fixed=tls_state.new_settings(spec))
            if spec.seed != old.seed:
                self._state.now["random"] = tls_state.seed_state(spec.seed)
            return
        # The shift structure holds for one λ only, so the window starts again with the model as its prior.
        self._believe(model, min(float(before.window.sums.now["weight"][0]), window_of(spec.forgetting)))
        self._state = self._state._replace(guards=before.guards, line=before.line)
        self._state.now["position"] = before.now["position"]

    def _warm_start(self, model: Model) -> None:
        self._believe(model, min(model.samples, window_of(self._spec.forgetting)))

    def _believe(self, model: Model, weight: float) -> None:
        """Start from `model`, trusting it as much as `weight` samples."""
        taps = {tap: name for name in model.terms if (tap := tap_of(self._spec, name)) is not None}
        kept = sorted(taps, key=lambda tap: -abs(model.terms[taps[tap]]))[: tls_state.most_active(self._spec)]
        state = self._state = self._allocate(2 * len(kept))
        count, support, window = len(kept), state.support, state.window
        coef = np.array([model.terms[taps[tap]] for tap in kept])
        variance = np.array([model.errors.get(taps[tap], 0.0) for tap in kept]) ** 2
        support.taps[:count], support.coef[:count], support.variance[:count] = kept, coef, variance
        support.evidence[:count] = EVIDENCE_CAP
        state.screen.active[kept] = 1
        state.now["active"], state.now["norm"] = count, coef @ coef
        state.now["constant"] = model.terms.get(CONSTANT, 0.0)
        state.now["constant_variance"] = model.errors.get(CONSTANT, 0.0) ** 2
        tls_loop.restart(state)
        if count and variance.all() and model.residual > 0 and weight > 0:
            # A tap's energy is the noise over its variance. The taps left out are as surely zero.
            behind = min(model.samples, 2 * window_of(model.spec.forgetting))
            behind = model.confidence.samples if model.confidence else max(behind, 1)
            energy = model.residual**2 / variance * min(1.0, weight / behind)
            window.prior_energy[:] = np.median(energy)
            window.prior_energy[kept], window.prior_coef[kept] = energy, coef
            window.now["prior"], window.now["prior_weight"] = 1.0, weight
            window.now["prior_noise"], window.now["prior_output"] = model.residual**2, energy @ coef**2
