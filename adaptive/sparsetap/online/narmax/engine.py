"""The Python side of the recursive NARMAX lasso: origins, warm starts and the model in the user's units."""

from typing import Any

import numpy as np

from ...arrays import Floats
from ...dictionary.basis import SMALL_OFFSET, in_user_units, inverse_of, moved
from ...dictionary.terms import CONSTANT, dictionary
from ...model import Confidence, Model, Status
from ...specs import NarmaxSpec
from ..engine import window_of
from ..guards.engine import GuardedEngine
from ..guards.probe import probe_values
from ..guards.readings import SPAN, status_of
from . import loop
from .state import BEFORE_GAP, Narmax, forgetting_of, is_centred, most_active, new_state, reach_of

FAR_OFFSET = 6.0
"""Standard deviations by which a mean may stray from its origin before the origin follows."""
FAR_LINEAR_OFFSET = 1e3
"""The same without products of signals, where only precision is at stake."""


class NarmaxEngine(GuardedEngine):
    spec: NarmaxSpec
    _state: Narmax

    @staticmethod
    def memory_needed(spec: Any) -> int:
        size, room = spec.size + 1, most_active(spec)
        history = 4 * (spec.inputs + 2) * (reach_of(spec) + SPAN)
        history += probe_values(spec.inputs, 0, reach_of(spec) + 1)
        return int(8 * (size * (size + room + 24) + 2 * room**2 + history) + 32_768)

    def gap(self, length: int | None) -> None:
        history = self._state.history
        history.holes[:-1], history.values[-1] = BEFORE_GAP, 0.0
        self._state.now["holes_for"] = history.holes.shape[1]

    def status(self) -> Status:
        now, spec = self._state.now[0], self.spec
        needed = SPAN + min(2 * spec.size, window_of(spec.forgetting))
        quiet = self._state.guards.errors["quiet_for"][0] > reach_of(spec) + SPAN
        warm = now["absorbed"] + now["prior_weight"] >= needed
        plain = spec.degree == 1 or not self._state.origins.any()
        active = self._count if plain else len(moved(spec, self._members, -self._state.origins)[0])
        return status_of(self._state.guards, active - 1, warm=bool(warm), held=bool(quiet))

    @property
    def _count(self) -> int:
        return int(self._state.chosen.now["count"][0])

    @property
    def _members(self) -> list[int]:
        members: list[int] = self._state.chosen.members[: self._count].tolist()
        return members

    @property
    def _room(self) -> int:
        return len(self._state.chosen.members)

    def _allocate(self) -> Narmax:
        return new_state(self.spec)

    def run(self, u: Floats, y: Floats, predicted: Floats) -> None:
        done, why = loop.run(self._state, u, y, predicted, 0)
        while why != loop.FINISHED:
            if why == loop.ORIGINS_DUE:
                self._check_origins()
            self._heed_alarm(done, forgetting_of(self.spec))
            done, why = loop.run(self._state, u, y, predicted, done)

    def _estimates(self) -> tuple[dict[str, float], dict[str, float]]:
        state, count = self._state, self._count
        with np.errstate(all="ignore"):
            covariance = state.now["unit"][0] * state.inverse[: count**2].reshape(count, count)
        return in_user_units(self.spec, self._members, state.chosen.coef[:count], covariance, state.origins)

    def _frozen_terms(self) -> dict[str, float]:
        frozen = self._state.watch
        count = int(frozen.now["count"][0])
        members, none = frozen.members[:count].tolist(), np.zeros((count, count))
        return in_user_units(self.spec, members, frozen.coef[:count], none, self._state.origins)[0]

    def _check_origins(self) -> None:
        """Move the origins if the signals have left them. Called just after a review."""
        state, spec = self._state, self.spec
        absorbed = int(state.now["absorbed"][0])
        state.now["origins_at"] = absorbed + min(absorbed, 4096)
        if not is_centred(spec) or state.guards.errors["quiet_for"][0]:
            return
        # Each signal's first lag stands for it; the output's stands last.
        firsts = {0: spec.size} | {s: 1 + f for f, s in enumerate(state.fixed.basis.signals.tolist()) if s}
        origins, gram = state.origins.copy(), state.gram
        for signal in set(firsts) - {spec.inputs + 1}:
            term, usual = firsts[signal], state.guards.signals["usual_power"][signal]
            away = gram[term, 0] / gram[0, 0]
            spread = max(gram[term, term] / gram[0, 0] - away**2, usual) ** 0.5
            if spec.degree > 1 and abs(origins[signal] + away) < SMALL_OFFSET * spread:
                origins[signal] = 0.0
            elif abs(away) > (FAR_OFFSET if spec.degree > 1 else FAR_LINEAR_OFFSET) * spread > 0:
                origins[signal] += away
        if (origins != state.origins).any():
            self._move_origins(origins)

    def _move_origins(self, origins: Floats) -> None:
        """Restate the Gram matrix, the pending rows and the coefficients about `origins`, exactly."""
        state, size = self._state, self.spec.size
        offsets, change = state.origins - origins, np.eye(size + 1)
        with np.errstate(all="ignore"):
            places, weights = moved(self.spec, range(size), offsets)
            change[:size, places], change[size, 0] = weights, offsets[0]
            whole = np.tril(state.gram) + np.tril(state.gram, -1).T
            state.gram[:], state.pending[:] = change @ whole @ change.T, state.pending @ change.T
            members, weights = moved(self.spec, self._members, -offsets)
            coef = state.chosen.coef[: self._count] @ weights
        coef[0] += offsets[0]
        state.origins[:], state.watch.now["count"] = origins, -1
        self._set_members(members, coef)

    def _set_members(self, members: list[int], coef: Floats) -> None:
        """Make these the active terms, and have them reviewed before the next sample."""
        chosen, count = self._state.chosen, min(len(members), self._room)
        chosen.members[:count], chosen.coef[:count], chosen.now["count"] = (
            members[:count],
            coef[:count],
            count,
        )
        self._state.now["due"] = self._state.gram[0, 0] > 0

    def retune(self, spec: NarmaxSpec) -> None:
        if not is_centred(spec) and self._state.origins.any():
            self._move_origins(np.zeros_like(self._state.origins))
        before, members, coef = self._state, self._members, self._state.chosen.coef
        self.spec = spec
        blank = self._allocate()
        self._state = before._replace(
            fixed=blank.fixed, chosen=blank.chosen, inverse=blank.inverse, scratch=blank.scratch
        )
        self._state.now["live"] = 0
        self._set_members(members, coef)
        self.run(np.empty((0, spec.inputs)), np.empty(0), np.empty(0))

    def warm_start(self, model: Model, past: Floats | None = None) -> None:
        state, known, places = (
            self._state,
            model.confidence,
            {n: i for i, n in enumerate(dictionary(self.spec))},
        )
        window = window_of(self.spec.forgetting)
        usable = known and known.terms[:1] == (CONSTANT,) and len(known.origins) == len(state.origins)
        if known and usable and set(known.terms) <= set(places) and len(known.terms) <= self._room:
            self._believe(known, [places[name] for name in known.terms], model.residual)
        if not state.now["live"][0]:
            # With nothing to weigh new rows against, the coefficients stand until those can speak for themselves.
            terms = {CONSTANT: 0.0} | dict(model.terms)
            if len(terms) > self._room:
                raise ValueError(f"the model has {len(terms)} terms, and this filter can hold {self._room}")
            self._set_members([places[name] for name in terms], np.array(list(terms.values())))
        state.now["started"], state.now["due"] = 1, 0
        state.now["review_at"] = max(2 * SPAN, 10 * self._count, min(window, model.samples, 4096) / 4)
        state.now["challenge_at"] = state.now["origins_at"] = min(window, 4096)
        state.history.values[:] = state.origins[:, None]

    def _believe(self, known: Confidence, members: list[int], residual: float) -> None:
        """Put a fit's rows into the window, as far as it has room. The terms that the fit left out count as zero."""
        state, size, count = self._state, self.spec.size, len(members)
        weight = min(known.samples, window_of(self.spec.forgetting))
        coef, information = np.array(known.coef), np.array(known.information) * (weight / known.samples)
        if not (information.diagonal() > 0).all():
            raise ValueError("the model's confidence is damaged: its information is not positive")
        state.gram[np.ix_(members, members)] = information
        state.gram[size, members] = information @ coef
        state.gram[size, size] = coef @ information @ coef + weight * residual**2
        state.origins[:] = known.origins
        state.now["weight2"] = state.now["prior_weight"] = weight
        self._set_members(members, coef)
        if not is_centred(self.spec) and state.origins.any():
            self._move_origins(np.zeros_like(state.origins))
            members, count = self._members, self._count
        state.inverse[: count**2] = inverse_of(state.gram[np.ix_(members, members)]).ravel()
        state.now["live"], state.now["unit"] = count, residual**2
