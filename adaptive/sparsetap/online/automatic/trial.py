"""A challenger learns from the older rows of the history, and meets the leader on the newest."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import decisions
from ...arrays import Flags, Values, squared
from ...batch.structure import quick_fit, quick_memory_fit
from ...batch.transfer.fitting import TransferFit, can_fit, fit_transfer
from ...batch.transfer.search import Options
from ...channels.distortion import share_to_beat
from ...channels.plant_survey import survey
from ...dictionary.terms import CONSTANT, parse_term
from ...model import Model
from ...specs import LABELS, AutoSpec, FirSpec, NarmaxSpec
from ..engine import Check, Recent
from ..fir.engine import FirEngine
from ..fir.history import MOST_KEPT
from ..narmax.engine import NarmaxEngine
from ..plant.engine import PlantEngine

Leader = FirEngine | NarmaxEngine | PlantEngine

HELD_OUT = 0.25
"""The share of the rows on which models are compared."""
FEWEST = 24
"""Of those rows, that both must have predicted."""
CLEARLY, AS_GOOD, FAR = 0.8, 1.15, 0.5
"""Ratios of error powers. The last is also one of counts of terms."""
SLIGHTLY, LUCK = 0.98, 1.5
"""A radio's model is judged in tenths of a dB. It must win by the first ratio, and by the second over √rows."""
EXPLAINS, CHANCE = 0.9, 200
"""A long free run must leave less than this share of the output to show anything; one of so many rows, half that."""
ECHO, LONG_RUN = 0.25, 2048
"""Taps that leave no more than this share, held still over so many rows, show that a free run can judge."""
LEAD_IN = 128
"""Rows before a free run, in which a model's noise terms settle."""


class Entrant(NamedTuple):
    engine: Leader
    model: Model
    """For a challenger, as it was before the held-out rows."""
    errors: Values
    """Of its predictions of those."""


def older(recent: Recent, rows: int) -> Recent:
    """Of the newest `rows`, those that a challenger learns from."""
    return Recent(*(signal[-rows : -held_out(rows)] for signal in recent))


def held_out(rows: int) -> int:
    return int(HELD_OUT * rows)


def tuned(spec: AutoSpec, structure: NarmaxSpec) -> NarmaxSpec:
    """These candidates with the stream's settings."""
    settings = {name: getattr(spec, name) for name in ("forgetting", "penalty", "least_change", *LABELS)}
    return structure.model_copy(update=settings)


def plant_engine(spec: AutoSpec, structure: NarmaxSpec) -> NarmaxEngine:
    """It keeps as long a history as an FIR engine does."""
    return NarmaxEngine(tuned(spec, structure), MOST_KEPT)


def incumbent(leader: Leader, recent: Recent, rows: int) -> Entrant:
    return Entrant(leader, leader.model(), recent.errors[-held_out(rows) :])


@decisions.at("transfer function")
def transfer_of(spec: AutoSpec, recent: Recent, rival: float, check: Check) -> TransferFit | None:
    """The batch fit of these rows, if there can be one. `rival` is the share of the output that taps leave."""
    try:
        options = Options(check, thorough=False, rival=rival)
        return fit_transfer(spec, [(recent.u, recent.y)], options) if can_fit(spec) else None
    except (ValueError, np.linalg.LinAlgError):
        return None


def model_to_follow(spec: AutoSpec, fit: TransferFit | None, recent: Recent) -> Model | None:
    if fit is None or not spec.leaves_terms_open or not fit.best.structure.used:
        return None
    if spec.may_be_fir and fit.is_only_taps:
        return None
    try:
        model = fit.model(spec)
    except ValueError:  # Signals at the edge of the number range give no coefficients.
        return None
    assert isinstance(model.spec, NarmaxSpec)
    model = replace(
        model, notices=survey(model.spec, model.terms, recent.u, recent.y, np.full(len(recent.y), np.nan))
    )
    return model if PlantEngine.can_follow(spec, model) else None


@decisions.at("transfer function")
def new_transfer(spec: AutoSpec, model: Model, recent: Recent, rows: int, check: Check) -> Entrant | None:
    (u, y, _), cut = recent, len(recent.y) - held_out(rows)
    engine, predicted = PlantEngine(spec), np.empty_like(y[cut:])
    if not engine.start(model, u[:cut], y[:cut], rows - held_out(rows)):
        return None
    model = engine.model()
    engine.run(u[cut:], y[cut:], predicted, check=check)
    return Entrant(engine, model, y[cut:] - predicted)


@decisions.at("NARMAX candidate")
def new_plant(
    spec: AutoSpec, recent: Recent, rows: int, fit: TransferFit | None, most_terms: int, check: Check
) -> Entrant | None:
    """A polynomial challenger, from the newest `rows`. `fit` gives its dead times."""
    (u, y, _), start, cut = recent, len(recent.y) - rows, len(recent.y) - held_out(rows)
    if spec.complex:
        model = quick_memory_fit(spec, u[start:cut], y[start:cut], most_terms, lambda share, stage: check())
    else:
        fit = fit and replace(fit, outliers=[])  # They may be counted from another start.
        model = quick_fit(spec, u[start:cut], y[start:cut], fit, most_terms, lambda share, stage: check())
    if model is None or not isinstance(model.spec, NarmaxSpec) or model.spec.size > most_terms:
        return None
    engine, predicted = plant_engine(spec, model.spec), np.empty_like(y[cut:])
    try:
        engine.warm_start(model)
    except ValueError:  # A term that never moved has left the fit's information singular.
        return None
    engine.overhear(u[:cut], y[:cut])
    engine.run(u[cut:], y[cut:], predicted, check=check)
    return Entrant(engine, model, y[cut:] - predicted)


@decisions.at("FIR candidate")
def new_channel(spec: AutoSpec, recent: Recent, rows: int, check: Check) -> Entrant:
    """An FIR challenger for the newest `rows`. It learns from the older ones too, and sees any change by itself."""
    (u, y, _), cut = recent, len(recent.y) - held_out(rows)
    engine, predicted = FirEngine(spec.fir()), np.empty_like(y)
    engine.run(u[:cut], y[:cut], predicted[:cut], check=check)
    model = engine.model()
    engine.run(u[cut:], y[cut:], predicted[cut:], check=check)
    return Entrant(engine, model, (y - predicted)[cut:])


def better(challenger: Entrant | None, leader: Entrant, recent: Recent) -> Entrant:
    return challenger if challenger and beats(challenger, leader, recent) else leader


def beats(challenger: Entrant, leader: Entrant, recent: Recent, *, defending: bool = False) -> bool:
    """Whether the challenger is clearly better, or as good with far fewer terms.

    One that is `defending` its place against the other kind need only be as good.
    """
    pair, judged = (challenger, leader), np.isfinite(challenger.errors + leader.errors)
    if (rows := int(judged.sum())) < FEWEST:
        return False
    powers = [float(np.mean(squared(entrant.errors[judged]))) for entrant in pair]
    if challenger.model.spec.complex:
        runs, wins = powers, _ratio(*powers) < _complex_bar(challenger, leader, recent, rows, defending)
    else:
        runs = [_free_run_power(entrant.model, recent, len(judged)) for entrant in pair]
        wins = _beats_real(pair, recent, judged, _ratio(*powers), runs, defending)
    decisions.note(
        f"{challenger.model.spec.kind} against {leader.model.spec.kind} on held-out rows",
        "the first wins" if wins else "the second stands",
        rows=rows,
        terms=[len(entrant.model.terms) for entrant in pair],
        one_step_errors=np.sqrt(powers),
        free_run_errors=np.sqrt(runs),
    )
    return wins


def _beats_real(
    pair: tuple[Entrant, Entrant],
    recent: Recent,
    judged: Flags,
    one_step: float,
    runs: list[float],
    defending: bool,
) -> bool:
    """`one_step` is the ratio of their error powers in the `judged` rows, and `runs` has those of their free runs."""
    (challenger, leader), y = pair, recent.y[-len(judged) :]
    free, simpler = _ratio(*runs), _count(challenger.model) <= FAR * _count(leader.model)
    if challenger.model.spec.kind == leader.model.spec.kind:
        if _has_input(leader.model) and not _has_input(challenger.model):
            return one_step < FAR
        return one_step < CLEARLY or (one_step < AS_GOOD and (free < FAR or (simpler and free < AS_GOOD)))

    # An output's own past predicts even an echo, so the kinds meet in free runs if those can judge the plant.
    most = EXPLAINS * y[judged].var() * len(y) / (len(y) + CHANCE)
    place = int(isinstance(challenger.model.spec, FirSpec))
    if not _has_input(pair[place].model):
        return bool(place and runs[0] < most)
    echo = len(y) >= LONG_RUN and runs[1 - place] < ECHO * y[judged].var()
    if not echo and (math.isinf(runs[place]) or _needs_its_output(pair[place], recent)):
        return one_step < CLEARLY
    foresees = not place and one_step < FAR and _count(challenger.model) <= _count(leader.model)
    better = free < CLEARLY or ((simpler or defending or foresees) and free < AS_GOOD)
    return bool(better and runs[0] < most and (place or one_step < AS_GOOD))


def _complex_bar(challenger: Entrant, leader: Entrant, recent: Recent, rows: int, defending: bool) -> float:
    """The share of the leader's error power that wins. Neither model reads the output, so one step is a free run."""
    if type(challenger.engine) is type(leader.engine):
        return min(SLIGHTLY, 1 - LUCK / math.sqrt(rows))
    bar = share_to_beat(recent.u)
    if isinstance(challenger.engine, FirEngine):
        return _ratio(1.0, math.sqrt(bar))
    return math.sqrt(bar) if defending else bar


def astray(model: Model, recent: Recent, count: int) -> float:
    """The share of the output's variance that a free run leaves in the newest rows, or 0 if they are too few."""
    if len(recent.y) <= count or np.isfinite(recent.y[-count:]).sum() < FEWEST:
        return 0.0
    return min(_ratio(_free_run_power(model, recent, count), float(np.nanvar(recent.y))), 1.0)


def _ratio(own: float, other: float) -> float:
    return 1.0 if own == other else float(np.divide(own, other))


def _count(model: Model) -> int:
    """Of the terms that a free run uses."""
    return sum(name != CONSTANT and "e[" not in name for name in model.terms)


def _has_input(model: Model) -> bool:
    terms = (parse_term(name, model.spec.inputs) for name in model.terms)
    return any(0 < factor.signal <= model.spec.inputs for term in terms for factor in term)


def _needs_its_output(plant: Entrant, recent: Recent) -> bool:
    assert isinstance(plant.model.spec, NarmaxSpec)
    errors = np.append(np.full(len(recent.y) - len(plant.errors), np.nan), plant.errors)
    return bool(
        {"feedback", "unstable"} & {*survey(plant.model.spec, plant.model.terms, recent.u, recent.y, errors)}
    )


def _free_run_power(model: Model, recent: Recent, count: int) -> float:
    """The variance of what a free run leaves of the newest rows, so that a baseline does not count."""
    start = max(len(recent.y) - count - model.memory - LEAD_IN, 0)
    u, y = _filled(recent.u[start:]), recent.y[start:]
    try:
        errors = (y - model.simulate(u, _filled(y[:-count, None])[:, 0]))[-count:]
    except ValueError:  # It has diverged.
        return math.inf
    return float(errors[np.isfinite(errors)].var())


def _filled(signals: Values) -> Values:
    """Each missing value is the one before or, at the start, the first there is."""
    known = np.isfinite(signals)
    sources = np.maximum.accumulate(np.where(known, np.arange(len(signals))[:, None], known.argmax(axis=0)))
    return np.asarray(np.nan_to_num(np.take_along_axis(signals, sources, axis=0)))
