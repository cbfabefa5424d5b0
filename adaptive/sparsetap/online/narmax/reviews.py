"""When the filter looks back over its history, and what it then does.

A *review* revises the terms. Reviews come often after a start or a change, and then ever more seldom. A *surprise*
in the loop's errors is looked into at once.
"""

from dataclasses import dataclass

import numpy as np

from ... import decisions
from ..stages import weigh
from . import hindsight, history
from .estimator import Estimator
from .loop import PATIENCE, YOUTH
from .selection import SAMPLES_A_TERM

SOONEST, LATEST = 4, 4096
"""Bounds on the samples between reviews."""
WINDOWS_APART, LEAST_APART = 8, 128
"""Rounding in the tracker grows by a factor of e each window, so reviews are no further apart than this many."""
UNSETTLED, SETTLED = 0.2, 0.5
"""The next review comes after this share of the time since the last change, by whether the terms are still moving."""
LASSO_PERIOD = 32
"""Samples between exact solutions under a fixed penalty, for each 256 candidates."""
LONGEST_SURPRISE = 1024
"""The most samples that a surprise waits to be looked into, and the most that are looked at."""
NEWEST = 256
"""Rows on which a change is sought when there is no surprise to date it."""
UNSCREENED = history.KEPT
"""Without a model the loop lets nearly everything in, so for this long after a start reviews screen in hindsight."""


@dataclass
class Agenda:
    """Times are on the history's clock."""

    review_at: int
    solve_at: int
    fresh_at: int
    """When the filter started, or the system last changed."""
    surprised_at: int = 0
    changed_at: int = 0
    """When a change was last seen. Its terms soon earn their place, so the waits after it start short and grow fast."""
    screen_at: int = 0
    challenge_at: int = 0
    challenges: int = 0
    warm: bool = False

    @classmethod
    def starting(cls, first: int, age: int = 0) -> "Agenda":
        """With the first review at `first`, of a model that is `age` samples old."""
        return cls(first, first, first - 2 * SOONEST - age)


@dataclass
class Reviews:
    estimator: Estimator
    agenda: Agenda

    @property
    def furthest_apart(self) -> int:
        """The most samples for which the tracker may go without being solved afresh."""
        return int(min(max(WINDOWS_APART * self.estimator.window, LEAST_APART), LATEST))

    @property
    def is_warm(self) -> bool:
        """Whether every candidate has met some samples."""
        estimator = self.estimator
        needed = 32 + min(2 * (len(estimator.gram) - 1), estimator.window)
        return self.agenda.warm or bool(estimator.state.now["learnt"][0] >= needed)

    def hurry(self, age: int) -> None:
        """Review at once, and then as if the system had changed `age` samples ago."""
        agenda, clock = self.agenda, self.estimator.clock
        agenda.fresh_at = max(agenda.fresh_at, clock - age)
        agenda.review_at = agenda.screen_at = agenda.challenge_at = clock

    def look_into_surprise(self) -> None:
        state, estimator = self.estimator.state, self.estimator
        noise, now = state.noise[0], state.now[0]
        errors = state.history.errors[
            history.newest(state.history, min(int(noise["onset"]), LONGEST_SURPRISE))
        ]
        self.agenda.surprised_at = estimator.clock
        weigh.calm(state.noise)
        if len(errors) and self._take_change(weigh.rows_since_onset(errors, noise["usual"])):
            now["patience"] = self._patience()
        else:
            now["patience"] = min(2 * now["patience"], LONGEST_SURPRISE)

    def solve(self) -> None:
        """Solve for the terms afresh. That is quick, so the tracker does it itself."""
        self.estimator.review()
        self._plan_solve()

    def _plan_solve(self) -> None:
        estimator, clock = self.estimator, self.estimator.clock
        if estimator.spec.penalty == "auto":
            # A review comes first, unless searches are put off.
            self.agenda.solve_at = clock + self.furthest_apart + 1
        else:
            period = LASSO_PERIOD * -(-len(estimator.gram) // 256)
            self.agenda.solve_at = clock + period - (clock - int(estimator.state.now["reach"][0])) % period

    def review(self) -> None:
        agenda, estimator, state, clock = (
            self.agenda,
            self.estimator,
            self.estimator.state,
            self.estimator.clock,
        )
        held_for, noise = clock - int(estimator.now["first"]), state.noise[0]
        rescreened = False
        if held_for <= UNSCREENED and not estimator.now["prior"] and clock >= agenda.screen_at:
            rescreened = hindsight.screen_again(estimator, history.newest(state.history, held_for))
            agenda.screen_at = clock + held_for // 2
        # What the window holds may keep it from a change that is no surprise: anchors, a silence, or an unrelated past.
        stale = estimator.now["held"] or noise["silent_for"] or not estimator.now["driven"]
        if rescreened:
            decisions.note("readings and their usual range", "leave some out", rows=held_for)
            estimator.restart(held_for)
            self.hurry(int(state.now["learnt"][0]))
            noise["weight"] = 0.0
        elif stale and held_for > 2 * NEWEST and clock - max(agenda.fresh_at, agenda.changed_at) > NEWEST:
            self._take_change(NEWEST)
        estimator.follow_origins()
        age, challenge = clock - agenda.fresh_at, None
        if clock >= agenda.challenge_at:
            agenda.challenges, agenda.challenge_at = agenda.challenges + 1, clock + min(age // 2, 2 * LATEST)
            challenge = agenda.challenges % 2 == 0
        revised = estimator.review(challenge)
        variance = estimator.now["unit"] * estimator.weight / max(estimator.now["squares"], 1e-300)
        if rescreened or (
            revised and state.now["learnt"] > YOUTH and weigh.PLAUSIBLE * variance < noise["usual"]
        ):
            self._expect(float(variance), held_for)
        if clock - agenda.surprised_at > state.now["patience"]:
            state.now["patience"] = self._patience()
        agenda.warm = self.is_warm
        moving = revised or estimator.is_shrunk or not estimator.now["driven"]
        wait = min(age * (UNSETTLED if moving else SETTLED), self.furthest_apart)
        wait = min(wait, max(1.5 * (clock - agenda.changed_at), 4 * PATIENCE))
        agenda.review_at = clock + int(max(wait, SOONEST, len(estimator.gram) ** 0.5))
        self._plan_solve()

    def _patience(self) -> int:
        return PATIENCE + min(int(SAMPLES_A_TERM) * len(self.estimator.chosen), YOUTH)

    def _take_change(self, rows: int) -> bool:
        """Whether the newest `rows` show another system, which is then learnt from at once."""
        estimator = self.estimator
        verdict, usual = hindsight.judge(estimator, rows), estimator.state.noise["usual"][0]
        decisions.note(
            "the model and a refit of the newest rows",
            "no change"
            if verdict is None
            else "start again from them"
            if verdict.is_new
            else "give them full weight",
            rows=rows,
            usual_error=usual**0.5,
            refit_error=verdict and verdict.error_power**0.5,
        )
        if verdict is None:
            return False
        if verdict.is_new:
            estimator.restart(rows)
            self._expect(verdict.error_power, rows)
        else:
            estimator.hear(rows)
            estimator.state.noise["usual"] = estimator.state.noise["recent"] = verdict.error_power
        self.agenda.changed_at = estimator.clock
        self.hurry(rows if verdict.is_new else estimator.clock - self.agenda.fresh_at)
        return True

    def _expect(self, variance: float, rows: int) -> None:
        """Take errors of this variance as usual, beside the outputs of the newest rows."""
        state = self.estimator.state
        y = history.readings(state.history, history.newest(state.history, rows))[:, 0]
        if len(y := y[np.isfinite(y)]):
            weigh.expect(state.noise, variance, y.mean().item(), float(y.var()))
