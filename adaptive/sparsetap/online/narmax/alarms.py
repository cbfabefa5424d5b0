"""A NARMAX model and its frozen copy, as the alarms see them.

The *response* is what the terms with an input add to a prediction. The output's own past makes up most of the
rest, and would hide any change of a slow plant. A model without such terms responds to its own errors.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Value, Values, energy_of
from ...dictionary.basis import in_user_units
from ...numerics.jit import Record, records
from ...specs import NarmaxSpec
from ..stages.alarms import Comparison, Watched
from . import history
from .estimator import Estimator
from .loop import YOUTH

MARGIN = 0.1
"""The share of an input's range by which it may pass that range and still be familiar."""
EVIDENT = 4.0
"""Standard errors of a correlation."""


class Copy(NamedTuple):
    now: Record
    """The mean and the power of its response, and whether its errors grew with that."""
    coef: Values
    """Of every candidate."""
    origins: Floats
    bounds: Floats
    """The least and the most of each input that it has met, or of a complex one's envelope."""


def new_copy(spec: NarmaxSpec) -> Copy:
    return Copy(
        records(centre=spec.dtype(), level=0.0, misfits=0),
        np.zeros(spec.size, spec.dtype),
        np.zeros(spec.inputs + 2),
        np.zeros((2, spec.inputs)),
    )


class WatchedTerms(Watched):
    # A plant's model is never quite right, and is forever giving small signs of a change.
    soonest, building = 128, 6.0

    def __init__(self, estimator: Estimator, frozen: Copy) -> None:
        self._estimator, self._frozen, self._state = estimator, frozen, estimator.state
        self.clock, self.kept = estimator.clock, int(self._state.history.now["kept"][0])
        self.grown = (self.clock - int(estimator.now["first"]) - YOUTH) * 3 // 4
        self.noise, self.level = float(self._state.noise["usual"][0]), float(frozen.now["level"][0])
        self.known_misfit = bool(frozen.now["misfits"][0])
        # Half of what there is to fill a window gives the same variance as that window.
        weight = float(estimator.tracker.now["weight"][0])
        self.window = max(estimator.window if weight > 0.8 * estimator.window else weight / 2, 1.0)

    def count(self) -> int:
        return len(self._estimator.members)

    def has_only_shifted(self, input_power: float) -> bool:
        estimator, rows = self._estimator, history.newest(self._state.history, history.KEPT)
        live = np.zeros_like(self._frozen.coef)
        live[estimator.members] = estimator.coef
        moves = (
            self._run(self._frozen, rows)[0]
            - self._run(self._frozen._replace(coef=live, origins=self._state.origins), rows)[0]
        )
        moves = moves[history.usable(self._state.history, self._state.fixed.basis, rows)]
        return bool(len(moves) and moves.std() <= abs(moves.mean()))

    def compare(self, rows: int, input_rows: int) -> Comparison:
        past, wide = self._state.history, history.newest(self._state.history, input_rows)
        errors, response = self._run(self._frozen, wide)
        usable = history.usable(past, self._state.fixed.basis, wide) & np.isfinite(errors + response)
        signal, response = self._as_input(response), response - self._frozen.now["centre"][0]
        usable &= past.weights[wide] > 0
        return Comparison(signal, usable[-rows:], past.errors[wide][-rows:], errors[-rows:], response[-rows:])

    def frozen_terms(self) -> dict[str, Value]:
        coef = self._frozen.coef
        members = np.union1d(np.flatnonzero(coef), [0])
        none = np.zeros((len(members), len(members)))
        return in_user_units(
            self._estimator.spec, members.tolist(), coef[members], none, self._frozen.origins
        )[0]

    def freeze(self, rows: int) -> tuple[Values, Values]:
        estimator, frozen, past = self._estimator, self._frozen, self._state.history
        frozen.coef[:], frozen.origins[:] = 0.0, self._state.origins
        frozen.coef[estimator.members] = estimator.coef
        newest = history.newest(past, rows)
        response = self._run(frozen, newest)[1]
        usable = history.usable(past, self._state.fixed.basis, newest) & (past.weights[newest] > 0)
        if (usable := usable & np.isfinite(response)).any():
            frozen.now["centre"], frozen.now["level"] = response[usable].mean(), response[usable].var()
            follows = estimator.now["driven"] and _vary_together(
                past.errors[newest][usable], response[usable]
            )
            frozen.now["misfits"] = self.known_misfit = bool(follows)
            u = _levels(past.values[history.places(past, newest), 1:-1][usable][-int(3 * self.window) :])
            frozen.bounds[:] = u.min(axis=0), u.max(axis=0)
        return self._as_input(response), np.where(usable, past.errors[newest], 0.0)

    def may_misfit(self) -> bool:
        return self.known_misfit

    def is_excused(self, rows: int, noise: float) -> bool:
        """If it is no worse than it was, the live model has only learnt more. Nor need it hold for new inputs."""
        seen, past, (low, high) = self.compare(rows, rows), self._state.history, self._frozen.bounds
        u, margin = (
            _levels(history.readings(past, history.newest(past, 2 * rows))[:, 1:]),
            MARGIN * (high - low),
        )
        unfamiliar = ((u < low - margin) | (u > high + margin)).any(axis=1)
        errors = seen.frozen_errors[seen.usable]
        return bool(unfamiliar.mean() > MARGIN / 2 or energy_of(errors) <= len(errors) * noise)

    def _as_input(self, response: Values) -> Values:
        """The response shows every input as the model sees it."""
        driven = self._frozen.coef[self._estimator.has_input].any()
        return np.where(np.isfinite(response) & driven, response, 0.0)

    def _run(self, copy: Copy, rows: slice) -> tuple[Values, Values]:
        """A model's errors and its response."""
        state, now = self._state, self._state.now[0]
        both, driven = (
            np.empty((rows.stop - rows.start, 2), copy.coef.dtype),
            copy.coef * self._estimator.has_input,
        )
        basis, terms = history.narrowed(state.fixed.basis, copy.coef != 0)
        weights = np.array([copy.coef[terms], driven[terms]]).T
        for part, table in history.tables(state.history, basis, copy.origins, rows):
            both[part] = table[:, :-1] @ weights
        y = state.history.values[history.places(state.history, rows), 0]
        predicted = both[:, 0] + copy.origins[0]
        predicted.real = np.clip(predicted.real, now["low"], now["high"])
        errors = y - predicted
        return errors, both[:, 1] if driven.any() else errors


def _levels(u: Values) -> Floats:
    return np.abs(u) if u.dtype.kind == "c" else u


def _vary_together(errors: Values, response: Values) -> bool:
    """Whether the size of the errors depends on that of the response, which that of noise does not."""
    sizes = np.abs([errors, response - response.mean()])
    sizes -= sizes.mean(axis=1, keepdims=True)
    first, second = sizes / np.linalg.norm(sizes, axis=1, keepdims=True)
    return not abs(first @ second) * len(errors) ** 0.5 < EVIDENT
