"""The three questions that the sparse estimator puts to a stretch of samples. None of them changes anything."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .... import decisions
from ....arrays import Flags, Floats, Ints, Values, energy_of, squared
from ..history import Response, Stretch
from . import selection
from .selection import Choice, Regression

CHANCE = 25.0, 3.0
"""Twice the log likelihood that refitting gains by chance stays below the first, plus the second for each term."""
EXPLAINED = 0.1
"""The share of a surprise's energy that a change of the system may leave."""
STEADY_ROUNDS, STEADY_SLACK = 3, 1.1
"""Fixed taps may leave this multiple of the errors of moving ones, which gain a little by chasing the noise."""


@dataclass(frozen=True)
class Search:
    response: Response
    idle: Flags
    """The active taps that have long shown no use."""
    whitener: Values
    """Of the noise, as last seen."""
    input_noise: Floats
    """The variance that is being made up for in each input."""
    alone: bool
    """Whether the stretch holds all that is known of the taps, so that equals may be swapped for fewer."""

    def better_taps(self, stretch: Stretch, residual: Values, weights: Floats) -> tuple[Choice, Values, bool]:
        """Which taps? Also returns the residual's whitener, and whether it looks like that of a dense response."""
        (active, coef, _), problem = (
            self.response,
            selection.whitened(stretch, residual, weights, self.whitener),
        )
        scores, smear = selection.hints(problem, active)
        scores[active] = 0.0
        # Under one white input, a tap that does not stand out alone would not beside the others either.
        white = len(stretch.u) == 1 and smear <= selection.COLOURED
        worth = (
            self.idle.any() or not white or selection.is_promising(scores, active, np.iscomplexobj(residual))
        )
        choice = self._choose(problem, scores, smear) if worth else Choice(active, coef, 0.0, 1.0, 0.0)
        if smear > selection.NARROW and len(problem.whitener) > 1 and np.array_equal(choice.taps, active):
            # The residual's colour may be that of a tone which taps could explain. So fit first, and then whiten.
            first = self._choose(selection.filtered(stretch, residual, weights, np.ones(1)), scores, 1.0)
            if not np.array_equal(first.taps, active):
                left = residual + stretch.filtered(active, coef) - stretch.filtered(first.taps, first.coef)
                whitener = selection.whitener_of(left, weights, np.ones(1))
                choice = self._choose(selection.filtered(stretch, residual, weights, whitener), scores, smear)
        diffuse = selection.is_diffuse(scores, smear)
        if not diffuse and smear < selection.SMOOTH and np.array_equal(choice.taps, active):
            diffuse = selection.is_ringing(problem, residual, weights, active)
        return choice, problem.whitener, diffuse

    def change(self, recent: Stretch, expected: float, share: float = EXPLAINED) -> Choice | None:
        """Has it changed? Returns taps that explain the errors: to their `expected` variance, or to a `share`."""
        usable, active = np.isfinite(recent.errors).astype(np.float64), self.response.taps
        residual = recent.residual(self.response) * usable
        problem = selection.whitened(recent, residual, usable, self.whitener)
        choice = replace(self, idle=self.idle & False)._choose(
            problem, selection.hints(problem, active)[0], 1.0
        )
        bar, rows = CHANCE[0] + CHANCE[1] * (len(active) + 1), usable.sum()
        cleared = choice.left < share or choice.left * energy_of(residual) < 2 * expected * rows
        # An output that has nothing to do with the input is no change: it is what a burst or a silence looks like.
        driven = -(rows - len(choice.taps)) * math.log(max(1 - choice.explained, 1e-300)) > bar
        changed = choice.strength > bar and cleared and driven
        decisions.note(
            "the model and a refit of the newest rows",
            "a change" if changed else "no change",
            rows=int(rows),
            evidence=choice.strength,
            bar=bar,
            share_left=choice.left,
        )
        return choice if changed else None

    def steady_taps(self, stretch: Stretch, weights: Floats) -> Ints | None:
        """Does it move at all? Taps that stand in for others must keep moving. Returns fixed ones that do as well."""
        weights = weights * np.isfinite(stretch.errors)
        if not weights.any():
            return None
        search, moving = self, weights @ squared(np.nan_to_num(stretch.errors))
        for _ in range(STEADY_ROUNDS):
            choice = search.better_taps(stretch, stretch.residual(search.response), weights)[0]
            if np.array_equal(choice.taps, search.response.taps):
                break
            search = replace(
                self, response=Response(choice.taps, choice.coef, 0.0), idle=np.ones(len(choice.taps), bool)
            )
        left = stretch.residual(search.response)
        left -= weights @ left / weights.sum()
        return (
            search.response.taps
            if search is not self and weights @ squared(left) < STEADY_SLACK * moving
            else None
        )

    def _choose(self, problem: Regression, scores: Floats, smear: float) -> Choice:
        (active, coef, _), smooth = self.response, self.alone and smear > selection.SMOOTH
        listed = selection.shortlist(scores, active, smooth)
        if len(alike := selection.lookalikes(problem, self.response)):
            listed = np.union1d(listed, alike)
        powers = tap_powers(problem.stretch, problem.weights, self.response)
        return selection.choose(problem, active, coef, listed, self.idle, powers, self.input_noise, smooth)


def tap_powers(stretch: Stretch, weights: Floats, response: Response) -> Floats:
    """For each input, the square of the size that a tap may be expected to have."""
    (sources, lags), total = np.divmod(response.taps, stretch.width), weights.sum()
    recent, powers = stretch.u[:, -len(weights) - max([64, *lags.tolist()]) :], np.empty(len(stretch.u))
    for i, line in enumerate(recent):
        rounding = 1e-18 * (abs(stretch.centres[i]) ** 2 + stretch.powers[i])
        powers[i] = max(energy_of(line - line.sum() / len(line)) / len(line), rounding)
    if not total > 0:
        return np.full(len(powers), math.inf)
    output = weights @ squared(stretch.y - stretch.y @ weights / total) / total
    usual = max(output, powers[sources] @ squared(response.coef) / max(len(sources), 1))
    return np.array([max(usual / power, 1e-290) if power > 0 else math.inf for power in powers.tolist()])
