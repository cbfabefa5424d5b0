"""From recordings to a plant's transfer function, with what the residual says against it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from ... import decisions
from ...arrays import Floats
from ...channels import plant_notices
from ...channels.feedback import reacting
from ...model import Model
from ...specs import AutoSpec
from ..design import Recording
from ..validation import independent_rows
from . import diagnosis, starts
from .conversion import model_of
from .estimation import Estimate, evaluate, refine
from .noise import fit_noise
from .search import FOLLOWS, Found, Options, from_row, left_by, problem_for, search, time_constant
from .signals import Signals, signals_of
from .structure import Structure, in_lags

MOST_INPUTS = 8
"""The search's cost grows with their square."""
SEARCHED, MOST_SAMPLES = 24_576, 262_144
"""Samples on which the structure is chosen, and on which its parameters are then fitted."""
PLAIN_ORDER = 2
"""More poles than this may be standing in for taps."""
NOTABLE = 0.05
"""A drift over a smaller share of the output's range does no harm."""
FEWEST_INDEPENDENT, FAR_BETTER = 100, 0.8
"""Of a fit by the free run: the rows that it is credited with at least, and the share of the error that it
may leave."""
ODD_NOISE, SLIGHT = 3, 0.005
"""So many noise parameters suggest a misfit, if the residual has over this share of the output's variance."""
TAIL = 1e-3
"""Poles that add a smaller share to the energy of a response only make room for its taps."""
UNCERTAIN = 0.035
"""The expected error of a free run, over the output's spread, past which a notice says so."""


@dataclass(frozen=True, eq=False)
class TransferFit:
    found: Found
    steered: list[int]
    """The inputs that react to the output."""
    outliers: list[tuple[int, int]]
    """The recording and the sample of each output that was left out for its residual."""
    is_misfit: bool = False
    """Whether it was fitted by its free run, for want of a structure that leaves only noise."""

    @property
    def best(self) -> Estimate:
        return self.found.best

    @property
    def signals(self) -> Signals:
        return self.best.problem.signals

    @property
    def delays(self) -> list[int]:
        """Each input's first lag."""
        both = zip(self.best.structure.paths, self.best.problem.least_lags, strict=True)
        return [int(path.delay) if path.width else least for path, least in both]

    @cached_property
    def lacks_lags(self) -> bool:
        return diagnosis.lacks_lags(self.best)

    @cached_property
    def share_of_products(self) -> float:
        return diagnosis.share_of_products(self.best)

    @cached_property
    def is_certain(self) -> bool:
        """Whether a free run follows the output, and would on another recording."""
        best = self.best
        if not best.structure.used or left_by(best) > FOLLOWS:
            return False
        return diagnosis.expected_miss(best, diagnosis.covariance_root(best)) < UNCERTAIN

    @property
    def is_only_taps(self) -> bool:
        """Whether it is linear, and every response ends with its numerator."""
        best, structure = self.best, self.best.structure
        for number in structure.used:
            taps = _numerator(best, number)
            response = lfilter([1.0], structure.whole_denominator, np.pad(taps, (0, 4 * len(taps) + 64)))
            if np.sum(response[len(taps) :] ** 2) > TAIL * np.sum(response**2):
                return False
        return structure.is_linear

    @property
    def calls_for_taps(self) -> bool:
        """An FIR fit knows no feedback, no running sum, and no plant that does not settle."""
        structure = self.best.structure
        if self.steered or structure.baseline.summed is not None:
            return not structure.used
        is_plain = 0 < structure.order + structure.integrates <= PLAIN_ORDER and left_by(self.best) < FOLLOWS
        return not is_plain or self.is_only_taps or self.lacks_lags

    @property
    def calls_for_polynomial(self) -> bool:
        """That search also covers an output that only follows itself, and a plant that is unstable."""
        structure = self.best.structure
        is_slowest = structure.integrates or (
            structure.order and time_constant(structure.poles[0]) > self.signals.length
        )
        is_odd = self.is_misfit or (self.best.noise.size >= ODD_NOISE and left_by(self.best) > SLIGHT)
        is_odd |= not structure.is_linear and self.lacks_lags
        return bool(not structure.used or is_odd or self.share_of_products or (self.steered and is_slowest))

    @cached_property
    def baseline(self) -> np.ndarray:
        """Of levels and drifts, in the output's units. It is 0 at the last sample."""
        best, structure = self.best, self.best.structure
        if structure.integrates or structure.baseline.summed is not None:
            return np.zeros(len(best.output))
        place = slice(best.layout.baseline.start + 1, len(best.coef))
        return np.asarray(self.signals.scales[0] * best.coef[place] @ best.columns[place])

    @property
    def drift(self) -> float:
        """The range over which the baseline drifts, if that is notable."""
        size, whole = float(np.ptp(self.baseline)), np.ptp(self.signals.y[self.best.problem.rows])
        return (
            size
            if self.best.structure.baseline.pieces and size > NOTABLE * whole * self.signals.scales[0]
            else 0.0
        )

    def levelled(self, recordings: Sequence[Recording]) -> list[Recording]:
        """Without the baseline and the outliers."""
        outputs = [y.copy() for _, y in recordings]
        for number, y in enumerate(outputs):
            runs = [
                (run, first)
                for run, (own, first) in zip(self.signals.runs, self.signals.places, strict=True)
                if own == number
            ]
            if runs and self.baseline.any():
                times = np.concatenate([first + np.arange(run.stop - run.start) for run, first in runs])
                y -= np.interp(
                    np.arange(len(y)), times, np.concatenate([self.baseline[run] for run, _ in runs])
                )
        for number, sample in self.outliers:
            outputs[number][sample] = np.nan
        return [(u, y) for (u, _), y in zip(recordings, outputs, strict=True)]

    @property
    def input_gain(self) -> float:
        """The share by which the innovations are below those of the output's own past alone."""
        y = self.signals.y[self.best.problem.rows]
        alone = fit_noise(y - y.mean())[1]
        return max(1 - math.exp(min(self.best.deviance - alone, 0.0) / len(y) / 2), 0.0) * bool(
            self.best.structure.used
        )

    def model(self, spec: AutoSpec) -> Model:
        model = model_of(self.best, spec, diagnosis.path_errors(self.found))
        return with_doubts(model, self.best, {"drift": plant_notices.drift(self.drift)} if self.drift else {})


def with_doubts(model: Model, estimate: Estimate, notices: dict[str, str]) -> Model:
    """With these notices and those about its free run, on which its health rests too."""
    if not estimate.structure.used:
        return replace(model, notices={"no_effect": plant_notices.no_effect()})
    health, notices = model.health, dict(notices)
    if (left := left_by(estimate)) > FOLLOWS and not estimate.structure.integrates:
        health, notices["poor_simulation"] = "poor_fit", plant_notices.poor_simulation(left)
    elif (miss := diagnosis.expected_miss(estimate, diagnosis.covariance_root(estimate))) > UNCERTAIN:
        notices["uncertain"] = plant_notices.uncertain(miss)
    return replace(model, health=health, notices=notices)


def can_fit(spec: AutoSpec) -> bool:
    return not spec.complex and 0 < spec.inputs <= MOST_INPUTS


@np.errstate(all="ignore")
def fit_transfer(
    spec: AutoSpec,
    recordings: Sequence[Recording],
    options: Options,
    known: Structure | None = None,
    screen: bool = True,
) -> TransferFit:
    """Raises `TooFewRowsError`. `known` is one more start."""
    signals = signals_of(recordings, SEARCHED)
    problem, run = problem_for(signals, (0,) * spec.inputs, spec.reach), signals.longest
    onsets = [starts.onset(problem, number, u) for number, u in enumerate(signals.u)]
    # Under feedback an input moves with the output of the same instant, which says nothing of the plant.
    steered = reacting(signals.u[:, run].T, signals.y[run], onsets)
    least = tuple(int(number in steered) for number in range(spec.inputs))
    decisions.note(
        "each input and the output's innovations", "under feedback" if steered else "open loop", onsets=onsets
    )
    count = sum(len(y) for _, y in recordings)
    is_whole = count <= MOST_SAMPLES and len(signals.runs) == len(recordings)
    options = options._replace(steered=bool(steered), sums=options.thorough and is_whole)
    found, wild = search(problem._replace(least_lags=least), options, known), np.zeros(0, np.int64)
    if screen and len(wild := diagnosis.outliers(found.best)):
        decisions.note("rows and the residual", "leave some out", outliers=len(wild))
        problem = problem_for(signals.without(wild), least, spec.reach)
        found = search(problem, options, found.best.structure)
    fit = TransferFit(found, steered, signals.samples_of(wild))
    if options.thorough:
        fit = _with_direct_effects(fit, options) if steered else _by_free_run(fit, options)
    return _on_all_samples(fit, recordings) if count > SEARCHED else fit


def _by_free_run(fit: TransferFit, options: Options) -> TransferFit:
    """A residual that follows the inputs is misfit and no noise, so it is not whitened, if that runs far better."""
    best = fit.best
    if not (best.noise.size and (fit.lacks_lags or fit.share_of_products)):
        return fit
    worth = min(max(independent_rows(best.residual), FEWEST_INDEPENDENT) / len(best.residual), 0.5)
    problem = from_row(best.problem, 0, best.structure)._replace(worth=worth)
    found = search(problem, options, best.structure)
    errors = [each.cross_validated for each in (best, found.best)]
    is_better = errors[1] < FAR_BETTER * errors[0]
    decisions.note("a noise model and none", "none" if is_better else "a noise model", free_run_errors=errors)
    return replace(fit, found=found, is_misfit=True) if is_better else fit


def _with_direct_effects(fit: TransferFit, options: Options) -> TransferFit:
    """Lag 0 of a steered input is the plant's if the free run needs it, and the input still acts the same way.

    A controller pushes one input against the output, so with that lag 0 a fit finds the controller's inverse.
    """
    if not (fit.lacks_lags or fit.share_of_products):
        return fit
    best, options = fit.best, options._replace(steered=False)
    opened = problem_for(fit.signals, (0,) * len(best.structure.paths), best.problem.longest_lag + 1)
    direct = _by_free_run(TransferFit(search(opened, options), [], fit.outliers), options)
    effects = [
        np.sum([each.path_output(number) for number in fit.steered], axis=0) for each in (direct.best, best)
    ]
    agreement, errors = np.corrcoef(effects)[0, 1], [left_by(each) for each in (direct.best, best)]
    first, *others = fit.steered
    pushes_back = _numerator(direct.best, first)[:1].sum() * _numerator(best, first).sum() < 0
    is_real = agreement > 0 and (others or not pushes_back) and errors[0] < FOLLOWS * errors[1]
    chosen = "the plant's" if is_real else "a controller's"
    decisions.note("lag 0 and the later lags", chosen, agreement=agreement, free_run_errors=np.sqrt(errors))
    return direct if is_real else fit


def _numerator(estimate: Estimate, number: int) -> Floats:
    coef = estimate.coef[estimate.layout.paths[number]]
    return in_lags(coef) if len(coef) else coef


def _on_all_samples(fit: TransferFit, recordings: Sequence[Recording]) -> TransferFit:
    """The errors keep their reach over other structures, which were only fitted to a part."""
    kept = [(u, y.copy()) for u, y in recordings]
    for number, sample in fit.outliers:
        kept[number][1][sample] = np.nan
    signals, part = signals_of(kept, MOST_SAMPLES), fit.best
    if part.structure.sensor == "magnitude":
        return fit
    problem = problem_for(signals, part.problem.least_lags, part.problem.longest_lag + 1)
    problem = from_row(problem, part.structure.reach + 1, part.structure)._replace(worth=part.problem.worth)
    straight = evaluate(problem, replace(part.structure, sensor="linear"), part.noise)
    whole = refine(evaluate(problem, part.structure, part.noise, straight), 8)
    return replace(fit, found=fit.found._replace(best=whole, chosen_on=part))
