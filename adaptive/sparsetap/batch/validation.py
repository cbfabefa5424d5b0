"""Judging a model on samples that did not shape its coefficients, by the run that suits the plant.

The free run is the sternest test, and measurement noise does not bias it. But under feedback it rewards the wrong
model, and it says nothing of a plant that integrates, is unstable or is chaotic. Those are judged through an observer.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Floats, Ints, Values, energy_of
from ..channels.feedback import reacting
from ..channels.scaling import unit_of
from ..channels.whitening import innovations
from ..dictionary.basis import inverse_of, listing
from ..dictionary.poles import radius
from ..dictionary.terms import is_linear
from . import least_squares as ls
from .design import Design
from .predictor import Errors, Predictor

FOLDS = 5
LEAK = 0.02
"""A fold keeps this share of its weight while it is held out, for it may hold the input's only move."""
GAINS = (1.0, 0.5, 0.2, 0.05)
CLEARLY = 0.005
"""The share of the error that a gain under 1 must remove."""
PILOT_ROWS, STEPS = 6000, 5
FEWEST_LOOKS = 10
"""Errors that hold fewer independent samples than this say nothing of a model."""
UNSETTLED = "the plant does not settle"
SETTLES = 2.0
"""A plant that does not settle in this many times the length of the record is taken to integrate."""
UNIT_ROOT = 14.0
"""A pole within this many over the rows of 1 may be that of a random walk (Dickey and Fuller)."""
AMPLE = 200
"""With this many rows a term, holding some out would change nothing."""
REFITS, WORST = 3, 6.0
"""Steps of a second opinion, and the most that one fold's error counts, as a multiple of the first opinion."""
NOISE_ORDER = 6


@dataclass(frozen=True, eq=False)
class Candidate:
    method: str
    members: Ints
    coef: Floats
    error: float
    """Held out, in the judge's run."""
    penalty: float | None = None
    refined: bool = False
    """Whether the coefficients minimise the judge's errors, and not the one-step errors."""


class Judge:
    def __init__(self, design: Design, rows: Ints, gain: float, reason: str = "") -> None:
        """`reason` says why the gain is not 0."""
        self.design, self.rows, self.gain, self.reason = design, rows, gain, reason
        self.run = Predictor(design, rows, gain, fit_starts=True)
        self._unforeseen: dict[Candidate, float] = {}

    @functools.cached_property
    def one_step(self) -> Predictor:
        return Predictor(self.design, self.rows, 1.0)

    def held_out(self, members: Ints, coef: Floats, refined: bool) -> float:
        """The error on each fold in turn, with the coefficients moved to where the other folds would put them."""
        if not self.gain and not _settles(self.design, members, coef, 1.0):
            return math.inf
        if self.run.count > AMPLE * len(members):
            return self.run.error(members, coef) * (1 + len(members) / self.run.count)
        judged = self.run.errors(members, coef)
        fitted = judged if refined or self.gain == 1 else self.one_step.errors(members, coef)
        if not (judged and fitted):
            return math.inf
        parts = [(slopes.T @ slopes, values @ slopes) for values, slopes in _folds(fitted)]
        whole, sizes = sum(part[0] for part in parts), []
        starts = (judged.energy - judged.values @ judged.values) / self.run.count
        for (curvature, pull), (values, slopes) in zip(parts, _folds(judged), strict=True):
            left = values + slopes @ (inverse_of(whole - (1 - LEAK) * curvature) @ pull)
            sizes.append(math.sqrt(left @ left / len(left) + starts))
        # A mean of sizes, not of squares, lest one odd event decide alone.
        return mean if (mean := sum(sizes) / FOLDS) < math.inf else math.inf

    def second_opinion(self, candidate: Candidate, smoothed: bool) -> float:
        """How much worse a model looks when it is really fitted without each fold, and started afresh on it.

        That is slow, but shows a model that has only learnt the order of events. The result is at least 1.
        `smoothed` says that it will get noise terms, which keep the noise of the first outputs out of a run.
        """
        members, ratio = candidate.members, 0.0
        if self.run.count > AMPLE * len(members) or self.gain == 1 or not 0 < candidate.error < math.inf:
            return 1.0
        for rest, one_step, held in self._splits:
            if candidate.refined:
                coef = rest.refine(members, candidate.coef, REFITS)
            else:
                coef = one_step.refine(members, candidate.coef, 1)
            ratio += min(held[smoothed].error(members, coef) / candidate.error, WORST) / FOLDS
        return max(math.sqrt((1 + ratio**2) / 2), 1.0)

    @functools.cached_property
    def _splits(self) -> list[tuple[Predictor, Predictor, list[Predictor]]]:
        splits, design = [], self.design
        for held in np.array_split(self.rows, FOLDS):
            rest = np.setdiff1d(self.rows, held)
            runs = [Predictor(design, held, self.gain, fit_starts=smoothed) for smoothed in (False, True)]
            splits.append(
                (Predictor(design, rest, self.gain, fit_starts=True), Predictor(design, rest, 1.0), runs)
            )
        return splits

    def unforeseen(self, candidate: Candidate) -> float:
        """The one-step error that would be left if the noise's colour were modelled too."""
        if candidate not in self._unforeseen:
            runs = (run.errors(candidate.members, candidate.coef, False) for run in (self.one_step, self.run))
            self._unforeseen[candidate] = min(
                (innovation_size(e.values) for e in runs if e), default=math.inf
            )
        return self._unforeseen[candidate]


def innovation_size(signal: Values) -> float:
    left, known = innovations(signal, NOISE_ORDER), signal[np.isfinite(signal)]
    return float(known.std() * math.sqrt(energy_of(left) / max(int(np.count_nonzero(left)), 1)))


def judge_for(design: Design, rows: Ints, gram: Floats, pilots: Sequence[Ints]) -> Judge:
    """`pilots` are small linear models, by which the plant's nature is told."""
    if not design.spec.inputs:
        return Judge(design, rows, 1.0, "there is no input")
    if not design.spec.lags[0]:
        return Judge(design, rows, 1.0, "the model has no past outputs")
    lags, few = design.spec.lags[1:-1], design.sample(min(len(rows), PILOT_ROWS))
    steered = reacting(design.signals[:, 1:-1], design.signals[:, 0], [min(own, default=1) for own in lags])
    gain, members, coef = best_gain(design, few, gram, pilots)
    if any(lags[number] for number in steered):
        return Judge(design, rows, gain, "the input reacts to the output")
    if not _settles(design, members, coef, 1 - 1 / (SETTLES * len(few))):
        return Judge(design, rows, gain, UNSETTLED)
    if not _settles(design, members, coef, 1 - UNIT_ROOT / len(few)) and not _is_driven(
        design, gram, members
    ):
        return Judge(design, rows, gain, "the output wanders by itself")
    free = Predictor(design, few, fit_starts=True)
    errors = free.errors(members, free.refine(members, coef, STEPS), sloped=False)
    if not errors or independent_rows(errors.values) < FEWEST_LOOKS < len(few) / FEWEST_LOOKS:
        return Judge(design, rows, gain, "the errors of a free run wander")
    return Judge(design, rows, 0.0)


def best_gain(design: Design, rows: Ints, gram: Floats, pilots: Sequence[Ints]) -> tuple[float, Ints, Floats]:
    """The observer's gain at which one of the pilots, once refined, predicts best. Also returns that pilot."""
    runs, trials = [Predictor(design, rows, gain, fit_starts=True) for gain in GAINS], []
    for members in pilots:
        coef, price = ls.solve(gram, members), len(members) * math.log(len(rows)) / len(rows) / 2
        for number, run in enumerate(runs):
            coef = run.refine(members, coef, STEPS) if number else coef
            trials.append(
                (run.error(members, coef) * (1 + price + CLEARLY * bool(number)), run.gain, members, coef)
            )
            if number and not trials[-1][0] < (1 + 4 * CLEARLY) * trials[-2][0]:
                break
    return min(trials, key=lambda trial: trial[0])[1:]


def independent_rows(signal: Floats) -> float:
    """How many independent samples would say as much of a signal like it (Bartlett)."""
    signal = signal - signal.mean()
    power = np.abs(fft.rfft(signal / unit_of(signal), 2 * len(signal))) ** 2
    correlation = fft.irfft(power)[: len(signal) // 2 + 1]
    near = correlation[: int(np.argmax(np.append(correlation, 0.0) <= 0))]
    return float(len(signal) / (2 * near @ near / near[0] ** 2 - 1)) if len(near) else float(len(signal))


def _is_driven(design: Design, gram: Floats, members: Ints) -> bool:
    """Whether the inputs of a linear model pay for themselves in one step, by Schwarz's criterion."""
    terms = listing(design.spec)[0]
    own = np.array([member for member in members if not member or terms[member][0].signal == 0])
    without, with_them = (ls.residual_energy(gram, some, ls.solve(gram, some)) for some in (own, members))
    return bool(gram[0, 0] * math.log(without / with_them) > (len(members) - len(own)) * math.log(gram[0, 0]))


def _settles(design: Design, members: Ints, coef: Floats, bar: float) -> bool:
    """Whether a linear model's poles are within `bar`. Another's depend on where it is, and only a run can tell."""
    terms = [listing(design.spec)[0][member] for member in members]
    return (
        not all(map(is_linear, terms))
        or radius(zip(terms, coef, strict=True), np.zeros(design.spec.inputs + 1)) < bar
    )


def _folds(errors: Errors) -> list[tuple[Floats, Floats]]:
    return list(zip(np.array_split(errors.values, FOLDS), np.array_split(errors.slopes, FOLDS), strict=True))
