"""A real system with nothing given: a transfer function first, and then the other kinds that its residual calls for."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import decisions
from ..arrays import Floats
from ..dictionary.simulation import DivergenceError
from ..model import Model
from ..specs import MAX_TERMS, AutoSpec
from . import rivalry
from .design import HELD_SHARE, Recording, TooFewRowsError
from .fir.fitting import fit_fir
from .reports import Fit, Trial, of_plant, of_taps, surveyed
from .search import THOROUGH, Report, part_of
from .structure import reasons
from .structure.plant import Structure, with_window
from .transfer import diagnosis
from .transfer.fitting import TransferFit, can_fit, fit_transfer
from .transfer.search import FOLLOWS, Options

FIR_CLEARLY = 0.5
"""If taps leave this share of a transfer function's error, the system is a channel, and no polynomial is tried."""
MOST_DOUBT = 3.0
"""Times its residual, that an uncertain transfer function is expected to miss by."""
DENSE_PRICE = 0.3
"""What the data determine of a dense response costs this share of a parameter, since a prior holds it."""


class Entry(NamedTuple):
    kind: str
    fit: Fit
    rival: rivalry.Rival


def fit_automatically(
    spec: AutoSpec, recordings: list[Recording], method: str, report: Report, screen: bool
) -> Fit:
    plant = None
    if can_fit(spec):
        tried = itertools.count()  # How many structures there will be is not known.
        options = Options(lambda: report(0.2 - 4 / (20 + next(tried)), "fitting poles and dead times"))
        plant = fit_transfer(spec, recordings, options, screen=screen)
        report(0.2, "testing the residual")
    if not (plant and spec.leaves_terms_open and method == "auto"):
        if spec.may_be_fir and method == "auto":
            return _of_many_inputs(spec, recordings, report)
        return _polynomial(spec, recordings, plant, method, report)
    levelled = plant.levelled(recordings)
    entries = [_transfer_entry(spec, plant, levelled)]
    if spec.may_be_fir and plant.calls_for_taps:
        entries += _taps_entry(spec, recordings, plant, part_of(report, 0.3, 0.5))
    runs = [standing.free_run for standing in rivalry.standings([entry.rival for entry in entries])]
    is_channel = runs[-1] < FIR_CLEARLY * runs[0] or "y_leads_u" in entries[-1].fit.model.notices
    if not is_channel and (plant.calls_for_polynomial or (plant.lacks_lags and not spec.may_be_fir)):
        entries += _polynomial_entry(spec, recordings, plant, levelled, part_of(report, 0.5, 1.0))
    return _best_of(entries, plant)


def _best_of(entries: list[Entry], plant: TransferFit) -> Fit:
    found, structure = rivalry.standings([entry.rival for entry in entries]), plant.best.structure
    follows = min(standing.free_run for standing in found) ** 2 < FOLLOWS
    # The FIR fit knows more of a few taps.
    if plant.is_only_taps and any(entry.kind == reasons.TAPS for entry in entries):
        found[0] = found[0]._replace(cost=math.inf)
    best = entries[rivalry.winner(found, follows and not plant.steered and not structure.integrates)]
    kinds, errors = [entry.kind for entry in entries], [standing.free_run for standing in found]
    terms = [len(entry.fit.model.terms) for entry in entries]
    decisions.note("FIR and NARMAX", best.fit.model.spec.kind.upper(), errors=errors[::-1], terms=terms[::-1])
    return replace(best.fit, choices=reasons.kind_among(best.kind, kinds, errors) | best.fit.choices)


def _transfer_entry(spec: AutoSpec, plant: TransferFit, levelled: Sequence[Recording]) -> Entry:
    best, model, scale = plant.best, plant.model(spec), plant.signals.scales[0]
    model = replace(
        model, spec=with_window(model.spec), samples=sum(int(np.isfinite(y).sum()) for _, y in levelled)
    )
    cut = min(math.ceil(len(best.residual) * (1 - HELD_SHARE)), len(best.residual) - 1)
    one_step, free_run = (math.sqrt(np.mean(part**2)) for part in best.held_out(slice(cut, None)))
    fit = Fit(
        model,
        "prediction error",
        one_step * model.residual / math.sqrt(best.variance),
        free_run * scale,
        path=[Trial("prediction error", len(model.terms) - 1, free_run * scale, None)],
        left_out=[
            [sample for own, sample in plant.outliers if own == number] for number in range(len(levelled))
        ],
        free_run_share=free_run,
        input_gain=plant.input_gain,
        choices=reasons.of_transfer(plant, model),
    )
    residual, miss = np.full(len(best.output), np.nan), 0.0
    if "uncertain" in model.notices:
        miss = min(
            diagnosis.expected_miss(best, diagnosis.covariance_root(best)), MOST_DOUBT * best.residual.std()
        )
    residual[best.problem.rows] = best.residual
    rival = rivalry.Rival(residual[plant.signals.longest], None, best.size - best.noise.size, doubt=miss)
    return Entry(reasons.TRANSFER, surveyed(fit, levelled, {}), rival)


def _compared(plant: TransferFit, recordings: Sequence[Recording]) -> Recording:
    """The longest run, with the inputs filled in."""
    signals, run = plant.signals, plant.signals.longest
    number, first = signals.places[signals.runs.index(run)]
    u = signals.origins[1:] + signals.scales[1:] * signals.u[:, run].T
    return u, recordings[number][1][first : first + len(u)]


def _taps_entry(
    spec: AutoSpec, recordings: Sequence[Recording], plant: TransferFit, report: Report
) -> list[Entry]:
    try:
        found = fit_fir(spec.fir(), recordings, report)
    except TooFewRowsError:
        return []
    model, (u, y) = found.model, _compared(plant, found.recordings)
    residual = (y - model.predict(u)) / plant.signals.scales[0]
    residual[: min(model.memory, len(y) // 2)] = np.nan
    count = 2 * len(model.terms) if found.choice.is_sparse else DENSE_PRICE * found.freedom + 4
    return [
        Entry(
            reasons.TAPS,
            of_taps(found, spec.fir()),
            rivalry.Rival(
                residual,
                None,
                count,
                0.0 if found.choice.is_sparse else found.freedom / found.choice.plain.rows,
            ),
        )
    ]


def _polynomial_entry(
    spec: AutoSpec,
    recordings: Sequence[Recording],
    plant: TransferFit,
    levelled: Sequence[Recording],
    report: Report,
) -> list[Entry]:
    try:
        fit = _polynomial(spec, recordings, plant, "auto", report)
    except TooFewRowsError:
        return []
    model, (u, y), scale = fit.model, _compared(plant, levelled), plant.signals.scales[0]
    one_step = (y - model.predict(u, y)) / scale
    one_step[: 2 * model.memory] = np.nan
    rival = rivalry.Rival((y - _simulated(model, u, y)) / scale, one_step, len(model.terms))
    return [Entry(reasons.POLYNOMIAL, fit, rival)]


def _simulated(model: Model, u: Floats, y: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(y))
    try:
        return model.simulate(u, np.interp(np.arange(min(2 * model.memory, len(y))), known, y[known]))
    except DivergenceError:
        return np.full(len(y), np.inf)


def _polynomial(
    spec: AutoSpec, recordings: Sequence[Recording], plant: TransferFit | None, method: str, report: Report
) -> Fit:
    structure = Structure(spec, recordings, plant, part_of(report, 0.0, 0.8), THOROUGH, MAX_TERMS)
    return of_plant(structure.finish(), method, part_of(report, 0.8, 1.0))


def _of_many_inputs(spec: AutoSpec, recordings: list[Recording], report: Report) -> Fit:
    """Too many for a transfer function. The held-out errors then decide."""
    taps = of_taps(fit_fir(spec.fir(), recordings, part_of(report, 0.0, 0.3)), spec.fir())
    polynomial = _polynomial(spec, recordings, None, "auto", part_of(report, 0.3, 1.0))
    errors = [max(fit.free_run_share, 0.0) for fit in (taps, polynomial)]
    is_fir = errors[0] <= errors[1] * (
        rivalry.AS_GOOD if len(taps.model.terms) <= len(polynomial.model.terms) else 1.0
    )
    kinds, best = [reasons.TAPS, reasons.POLYNOMIAL], taps if is_fir else polynomial
    return replace(best, choices=reasons.kind_among(kinds[not is_fir], kinds, errors) | best.choices)
