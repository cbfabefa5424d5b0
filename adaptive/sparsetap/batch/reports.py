"""A fitted model with the evidence for it, from each way of choosing terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..channels import plant_notices
from ..channels.plant_survey import survey
from ..dictionary.terms import dictionary
from ..model import POOR_FIT, Model
from ..specs import (
    FirSpec,
    NarmaxSpec,
)
from . import least_squares as ls
from .appraisal import appraise
from .design import Design, Recording
from .estimates import Estimate, model_of, on_all_rows
from .fir.fitting import FirFit
from .matrix_methods import MATRIX_METHODS, on_matrix
from .narmax_paths import UNSETTLED
from .predictor import Predictor
from .search import THOROUGH, Report, Search, part_of
from .structure import reasons
from .structure.plant import Plant
from .validation import Candidate

NOT_BY_FREE_RUN = {"no_effect", "unstable", "feedback"}
"""Beside these notices, a poor free run is no news."""


class Trial(NamedTuple):
    """A model that was considered, with its held-out error."""

    method: str
    terms: int
    error: float
    penalty: float | None


@dataclass(frozen=True)
class Fit:
    """A model with the evidence for it.

    `one_step` and `free_run` are root mean square errors on the held-out end of each recording, of the same
    terms fitted to the rest.
    """

    model: Model
    method: str
    one_step: float
    free_run: float
    converged: bool = True
    notes: tuple[str, ...] = ()
    path: list[Trial] = field(default_factory=list)
    frequencies: dict[str, float] | None = None
    false_bound: float | None = None
    left_out: list[list[int]] = field(default_factory=list)
    """For each recording, the samples that held a wild reading, counted from 0."""
    free_run_share: float = math.nan
    """`free_run` over the output's standard deviation."""
    input_gain: float | None = None
    """The share by which the one-step error is below that of the output's own past alone. None without inputs."""
    choices: dict[str, str] = field(default_factory=dict)
    """For each thing that was chosen, a sentence on what and why."""
    _smoothed_run: float = field(default=math.nan, repr=False, compare=False)
    """Nothing reads it. A released constructor takes it."""


def of_plant(plant: Plant, method: str, report: Report) -> Fit:
    """Another method than "auto" is given the structure that was found."""
    spec = plant.estimate.design.spec
    if method == "auto":
        result = fit_of(spec, plant.estimate, plant.search.candidates)
    else:
        result = by_method(method, spec, plant.estimate.design, report)
    result = surveyed(result, plant.recordings, plant.notices)
    return replace(result, model=replace(result.model, samples=plant.samples), choices=plant.choices)


def of_taps(found: FirFit, given: FirSpec) -> Fit:
    error, taps = found.held_out, int(np.count_nonzero(found.model.coef))
    notes = ("The iterations for the taps ran out before they had settled.",) * (not found.converged)
    spread = spread_of(found.recordings)
    assert isinstance(found.model.spec, FirSpec)
    choices = reasons.of_channel(found.model.spec) if given.taps == "auto" else {}
    path, share = [Trial("tls", taps, error, None)], error / spread if spread else math.nan
    return Fit(
        found.model, "tls", error, error, found.converged, notes, path, free_run_share=share, choices=choices
    )


def by_method(method: str, spec: FirSpec | NarmaxSpec, design: Design, report: Report) -> Fit:
    search = Search(design, part_of(report, 0.05, 0.9))
    if method in MATRIX_METHODS:
        return _by_matrix(method, spec, search, report)
    if method == "auto":
        search.everything()
    elif method == "els":
        search.consider(method, ls.independent(search.gram))
    else:
        search.lasso_path()
    report(0.9, "fitting on all samples")
    whole = Predictor(design, design.rows, search.judge.gain)
    for best in search.ranked():
        gain = search.judge.gain if best.refined else 1.0
        estimate = on_all_rows(design, best.members, best.coef, gain, best.method, THOROUGH.rows)
        if whole.error(estimate.members, estimate.coef) < math.inf:
            break
    search.note_choice(best)
    return replace(fit_of(spec, estimate, search.candidates), choices=reasons.validation(search.judge.reason))


def _by_matrix(method: str, spec: FirSpec | NarmaxSpec, search: Search, report: Report) -> Fit:
    design = search.design
    report(0.1, f"{method} on the training samples")
    first = on_matrix(method, design, np.intersect1d(design.train, design.uncensored))
    report(0.5, f"{method} on all samples")
    found = on_matrix(method, design, design.uncensored)
    estimate = Estimate(design, found.members, found.coef, search.gram, 1.0, method, found.converged)
    result = fit_of(
        spec,
        estimate,
        search.candidates,
        replace(estimate, members=first.members, coef=first.coef),
        found.notes,
    )
    result = replace(result, path=[Trial(method, len(first.members) - 1, result.free_run, None)])
    if found.frequencies is None:
        return result
    frequencies = dict(zip(dictionary(design.spec), found.frequencies.tolist(), strict=True))
    return replace(
        result, frequencies={n: f for n, f in frequencies.items() if f}, false_bound=found.false_bound
    )


def fit_of(
    spec: FirSpec | NarmaxSpec,
    estimate: Estimate,
    candidates: Sequence[Candidate],
    trained: Estimate | None = None,
    notes: tuple[str, ...] = (),
) -> Fit:
    """`trained` is the same method's result without the held-out samples, if it is known."""
    model, seen = model_of(spec, estimate), appraise(estimate, trained)
    notes += (f"{UNSETTLED.capitalize()}.",) * (not estimate.converged and not trained)
    if estimate.gain < 1:
        run = "the errors of an observer" if estimate.gain else "the free-run error"
        notes += (f"The coefficients were refined on {run}; their standard errors are approximate.",)
    if seen.free_run == math.inf:
        notes += ("This model diverges when it is simulated.",)
    if not seen.has_effect and isinstance(spec, NarmaxSpec) and spec.inputs:
        model = replace(model, notices={"no_effect": plant_notices.no_effect()})
    path = [
        Trial(c.method + ", refined" * c.refined, len(c.members) - 1, c.error, c.penalty) for c in candidates
    ]
    method, spread = estimate.method + ", refined" * (estimate.gain < 1), estimate.design.spreads[0]
    share = seen.free_run / spread if spread else math.nan
    result = Fit(model, method, seen.one_step, seen.free_run, estimate.converged, notes, path)
    return replace(result, free_run_share=share, input_gain=seen.input_gain)


def surveyed(result: Fit, recordings: Sequence[Recording], known: dict[str, str]) -> Fit:
    model, (u, y) = result.model, max(recordings, key=lambda pair: len(pair[1]))
    assert isinstance(model.spec, NarmaxSpec)
    residual = y - model.predict(u, y)
    residual[: model.memory] = np.nan
    found = survey(model.spec, model.terms, u, y, residual)
    # An output that ignores its inputs is all drift.
    found |= {} if "no_effect" in model.notices else known
    is_judged = model.spec.inputs and model.spec.lags[0] and not {*model.notices, *found} & NOT_BY_FREE_RUN
    if is_judged and result.method != "prediction error" and result.free_run_share**2 > 1 - POOR_FIT:
        model = replace(model, health="poor_fit")
        found["poor_simulation"] = plant_notices.poor_simulation(result.free_run_share**2)
    return replace(result, model=replace(model, notices=dict(model.notices) | found))


def spread_of(recordings: Sequence[Recording]) -> float:
    y = np.concatenate([y for _, y in recordings])
    return float(y[np.isfinite(y)].std())
