"""The window's Gram matrix of all candidates, the terms chosen from it, and the tracker that moves them meanwhile."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import decisions
from ...arrays import Flags, Floats, Ints, Values
from ...dictionary.basis import inverse_of, listing, moved
from ...dictionary.terms import GAUSSIAN, dictionary, factors_of
from ...numerics.jit import Record, records
from ...numerics.ridge import ridge_share, ridged
from ...numerics.vectors import TINY
from ...specs import NarmaxSpec
from ..engine import window_of
from . import anchors, history, origins, shrinkage, window_bank
from .loop import MOST_ACTIVE, Active, Loop
from .selection import Choice, Selector
from .tracking import Tracker, new_tracker

SHORTEST_WINDOW = 2.0


class Stored(NamedTuple):
    now: Record
    gram: Values
    """With the constant first and the output last."""
    chosen: Ints
    """The terms that earned their place. The tracker has the others too while they are shrunk."""
    anchors: anchors.Anchors
    tracker: Tracker
    bank: window_bank.Bank


def most_active(spec: NarmaxSpec) -> int:
    return min(spec.size, MOST_ACTIVE) if spec.penalty == "auto" else spec.size


class Estimator:
    def __init__(self, spec: NarmaxSpec, state: Loop) -> None:
        size, room, dtype = spec.size, most_active(spec), spec.dtype
        # The Gram matrix holds the rows from `first` to `last` on the history's clock, and any `prior` weight.
        now = records(first=0, last=0, prior=0.0, squares=0.0, count=1, unit=0.0, noted=0.0, held=0, driven=0)
        known = anchors.Anchors(np.zeros(size), np.zeros(size))
        gram: Values = np.zeros((size + 1, size + 1), dtype)
        self.stored = Stored(
            now,
            gram,
            np.zeros(room, np.int64),
            known,
            new_tracker(room, dtype),
            window_bank.new_bank(room, dtype),
        )
        self.state, self.now, self.gram, self.tracker = state, now[0], gram, self.stored.tracker
        self.selector, self._loop = Selector(size, room, dtype), state.now[0]
        self.has_input, self._has_output, self._has_factor = _contents(spec)
        self.tune(spec)
        self.narrow()

    @staticmethod
    def memory_needed(size: int, room: int) -> int:
        return 8 * (size * (size + room + 24) + room * (2 * room + 32)) + size * size

    @property
    def members(self) -> Ints:
        return self.tracker.members[: self.tracker.now["count"][0]]

    @property
    def coef(self) -> Values:
        return self.tracker.coef[: self.tracker.now["count"][0]]

    @property
    def inverse(self) -> Values:
        count = len(self.members)
        return self.tracker.inverse[: count**2].reshape(count, count)

    @property
    def chosen(self) -> Ints:
        return self.stored.chosen[: self.now["count"]]

    @property
    def is_shrunk(self) -> bool:
        return len(self.members) > len(self.chosen)

    @property
    def window(self) -> float:
        return float(self._loop["window"])

    @property
    def weight(self) -> float:
        """Of all the rows in the Gram matrix."""
        return float(self.gram[0, 0].real)

    @property
    def clock(self) -> int:
        return int(self.state.history.now["clock"][0])

    def tune(self, spec: NarmaxSpec) -> None:
        self.spec, bank = spec, self.stored.bank
        bank.now["runs"] = spec.forgetting == "auto"
        window = (
            window_bank.WINDOWS[bank.now["chosen"][0]] if bank.now["runs"] else window_of(spec.forgetting)
        )
        self._loop["window"] = max(window, SHORTEST_WINDOW)
        self.tracker.now["penalty"] = 0.0 if spec.penalty == "auto" else spec.penalty or TINY

    def resized(self, spec: NarmaxSpec) -> "Estimator":
        """The same window, for a penalty that has room for another number of terms."""
        new = Estimator(spec, self.state)
        new.gram[:], new.stored.now[:], room = self.gram, self.stored.now, len(new.tracker.members)
        new.stand(self.members[:room], self.coef[:room])
        return new

    def absorb(self) -> None:
        """Bring the Gram matrix up to the present."""
        past = self.state.history
        rows = history.newest(past, self.clock - int(self.now["last"]))
        if not self.weight and not self.now["prior"] and past.weights[rows].any():
            self._set_origins(origins.of_readings(self.spec, history.readings(past, rows)))
        self.now["last"], ages = self.clock, history.ages(past, rows)
        self._scale(ages[0])
        self._add(rows, past.weights[rows] * history.usable(past, self.state.fixed.basis, rows), ages[1:])

    def hear(self, count: int) -> None:
        """Give the newest rows their full weight."""
        self.absorb()
        past = self.state.history
        rows = history.newest(past, min(count, self.clock - int(self.now["first"])))
        lacking = (1 - past.weights[rows]) * history.usable(past, self.state.fixed.basis, rows)
        self._add(rows, lacking, history.ages(past, rows)[1:])
        past.weights[rows] += lacking
        self.let_go()

    def restart(self, count: int) -> None:
        """Forget all but the newest rows, which get their full weight."""
        past, now = self.state.history, self.now
        rows = history.newest(past, count)
        past.weights[rows] = history.usable(past, self.state.fixed.basis, rows)
        past.rates[rows] = past.weights[rows] / self.window
        now["first"] = now["last"] = self.clock - (rows.stop - rows.start)
        self.gram[:], now["prior"], now["squares"] = 0.0, 0.0, 0.0
        self._loop["learnt"] = now["noted"] = past.weights[rows].sum()
        self.stand(np.zeros(1, np.int64), np.zeros(1))
        self.absorb()

    def let_go(self) -> None:
        """Hold no term to what was known of it."""
        self.stored.anchors.energy[:] = 0.0

    def change_window(self) -> bool:
        """Take the window that the bank asks for. Returns whether that drops some of the past."""
        self.absorb()
        before, self._loop["window"] = self.window, window_bank.choose(self.stored.bank)
        decisions.note(
            "windows", "shorter" if self.window < before else "longer", old=before, new=self.window
        )
        if self.window >= self.weight:
            return False
        past, kept = self.state.history, self.window / self.weight
        self._scale(kept)
        self.stored.anchors.energy[:] *= kept
        row = past.now["rows"][0] - 1
        past.rates[row] = 1 - (1 - past.rates[row]) * kept
        return True

    def follow_origins(self) -> None:
        self.absorb()
        if self.weight:
            self._set_origins(origins.following(self.spec, self.state.origins, self.state.ranges))

    def review(self, challenge: bool | None = None) -> bool:
        """Solve afresh, so that nothing carried between samples can drift. Returns whether the terms changed.

        With a `challenge` they are also chosen again: from all if it is true, and else from none.
        """
        self.absorb()
        if not (self.weight > 0 and self.now["squares"] > 0):
            return False
        before, spread = self.chosen.copy(), float(self.now["squares"] / self.weight)
        coef = self.coef[before] if self.is_shrunk else self.coef.copy()
        if self.spec.penalty == "auto":
            choice = tracked = self._choose(spread, before, coef, challenge)
            few_rows = self._loop["learnt"] < self._loop["few_rows"] and not self.now["prior"]
            if few_rows and len(self.gram) <= MOST_ACTIVE and (self.is_shrunk or challenge is not None):
                tracked = shrinkage.shrunk(self.gram, spread, choice) or choice
        else:
            choice = tracked = self.selector.lasso(self.gram, spread, before, coef, self.spec.penalty)
        if not np.isfinite(tracked.coef.sum() + tracked.inverse.sum() + tracked.unit):
            self.restart(0)
            return True
        self.track(tracked, choice.members)
        revised = not np.array_equal(before, choice.members)
        if decisions.is_logged() and (revised or challenge is not None):
            names = np.array([*dictionary(self.spec)])
            decisions.note(
                "terms in use and candidates",
                "revise" if revised else "keep",
                rows=self.weight,
                terms=len(choice.members) - 1,
                added=names[np.setdiff1d(choice.members, before)],
                removed=names[np.setdiff1d(before, choice.members)],
            )
        return revised

    def stand(self, members: Ints, coef: Values) -> None:
        """Take these coefficients, and leave them as they are until a review."""
        self.let_go()
        self.track(Choice(members, coef, np.zeros((len(coef), len(coef))), 0.0, 0.0), members)

    def believe(self, members: Ints, coef: Values, information: Values, weight: float, noise: float) -> None:
        """Start from rows of this total `weight`, in which the other terms count as zero."""
        gram, now = self.gram, self.now
        gram[np.ix_(members, members)] = information
        gram[members, -1] = information @ coef.conj()
        gram[-1, members] = gram[members, -1].conj()
        gram[-1, -1] = (coef @ information @ coef.conj()).real + weight * noise
        now["squares"] = now["prior"] = now["noted"] = self._loop["learnt"] = weight
        self.stand(members, coef)
        if not origins.is_centred(self.spec):
            self._set_origins(np.zeros_like(self.state.origins))
        members = self.members.copy()
        self.track(
            Choice(members, self.coef.copy(), inverse_of(gram[np.ix_(members, members)].conj()), 0.0, noise),
            members,
        )

    def track(self, tracked: Choice, chosen: Ints) -> None:
        """Hand coefficients to the loop."""
        tracker, count, now, loop = self.tracker, len(tracked.members), self.now, self._loop
        if renewed := not np.array_equal(tracked.members, self.members) or not self.inverse.any():
            self.stored.bank.coef[:count] = tracked.coef[:, None]
            self.state.needed[:] = self._has_factor[tracked.members].any(axis=0)
            loop["driven"] = self.has_input[tracked.members].any()
            loop["recursive"] = self._has_output[tracked.members].any()
        tracker.inverse[count**2 : len(self.members) ** 2] = 0.0
        tracker.members[:count], tracker.coef[:count] = tracked.members, tracked.coef
        tracker.inverse[: count**2] = tracked.inverse.ravel()
        tracker.ceilings[:count] = self.stored.anchors.ceilings(tracked)
        tracker.now["count"], tracker.now["weight"] = count, self.weight
        self.stored.chosen[: len(chosen)] = chosen
        now["count"], now["unit"], now["driven"] = len(chosen), tracked.unit, self.has_input[chosen].any()
        if renewed:
            self.narrow()

    def narrow(self) -> None:
        """Have the loop build only what the members need."""
        used = np.zeros(len(self.gram) - 1, bool)
        used[self.members] = True
        basis, kept = history.narrowed(self.state.fixed.basis, used)
        self.active = Active(basis, kept.cumsum()[self.members] - 1)

    def _choose(self, spread: float, members: Ints, coef: Values, challenge: bool | None) -> Choice:
        gram, known, learnt = self.gram, self.stored.anchors, float(self._loop["learnt"])
        plain = self.selector.solve(gram, spread, members, coef)
        if self.spec.complex:
            gram = ridged(gram, ridge_share(gram, plain.rss, self.weight / spread))
            plain = self.selector.solve(gram, spread, members, coef)
        shortfalls = known.note(plain, (learnt - self.now["noted"]) / self.window) * (not self.is_shrunk)
        held, driven = shortfalls > 0, self.has_input[members]
        self.now["noted"], self.now["held"] = learnt, driven.any() and held[driven].all()
        gram = anchors.anchored(gram, members, coef, shortfalls) if held.any() else gram
        choice = self.selector.improve(gram, spread, members, coef, anchors.FLOOR if held.any() else 1.0)
        if challenge is not None and not self.now["held"]:
            choice = self.selector.challenge(gram, spread, choice, challenge)
        if not np.array_equal(choice.members, members):
            known.follow(plain, choice, held)
        return choice

    def _scale(self, kept: float) -> None:
        self.gram *= kept
        self.now["squares"] *= kept * kept
        # A term that has faded away is cleared before it reaches the slow denormal numbers.
        if (faded := self.gram.diagonal().real < TINY).any():
            self.gram[faded], self.gram[:, faded] = 0.0, 0.0

    def _add(self, rows: slice, shares: NDArray[np.float32], ages: Floats) -> None:
        weights = shares * ages * (ages > TINY**0.5)
        if weights.any():
            history.products(
                self.state.history, self.state.fixed.basis, self.state.origins, rows, weights, self.gram
            )
            self.now["squares"] += weights @ ages

    def _set_origins(self, new: Floats) -> None:
        """Restate the Gram matrix and the coefficients. A review must follow."""
        if not (offsets := self.state.origins - new).any():
            return
        if self.weight:
            self.gram[:] = origins.restated(self.spec, self.gram, offsets)
        members, weights = moved(self.spec, self.chosen.tolist(), -offsets)
        coef = (self.coef[self.chosen] if self.is_shrunk else self.coef) @ weights
        coef[0] += offsets[0]
        self.state.origins[:], order = new, np.argsort(members)[: len(self.tracker.members)]
        self.stand(np.array(members)[order], np.nan_to_num(coef[order]))


def _contents(spec: NarmaxSpec) -> tuple[Flags, Flags, Flags]:
    """For each term: whether it has an input, whether it has the output, and whether it has each factor."""
    factors = factors_of(spec)
    places = {factor[:2]: place for place, factor in enumerate(factors) if not factor.function}
    signals, has = np.array([factor.signal for factor in factors]), np.zeros((spec.size, len(factors)), bool)
    for row, term in zip(has, listing(spec)[0], strict=True):
        for factor in term:
            row[signals <= spec.inputs if factor.signal == GAUSSIAN else places[factor[:2]]] = True
    return has @ ((signals > 0) & (signals <= spec.inputs)), has @ (signals == 0), has
