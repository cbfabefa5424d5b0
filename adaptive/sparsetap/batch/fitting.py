"""`fit`: from recordings to a validated sparse model."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .. import decisions
from ..channels import plant_notices
from ..channels.distortion import share_to_beat
from ..channels.plant_survey import survey
from ..dictionary.terms import dictionary
from ..labels import of_recordings
from ..model import Model
from ..numerics.threads import one_thread
from ..specs import (
    MAX_TERMS,
    METHODS,
    AnySpec,
    AutoSpec,
    FirSpec,
    NarmaxSpec,
    SpecLike,
    parse_spec,
    signal_names,
)
from . import least_squares as ls
from . import significance
from .appraisal import appraise
from .design import FEWEST_ROWS, Design, Recording, TooFewRowsError
from .estimates import Estimate, model_of, on_all_rows
from .fir.fitting import FirFit, fit_fir
from .matrix_methods import MATRIX_METHODS, on_matrix
from .narmax_paths import UNSETTLED
from .predictor import Predictor
from .preparation import MOST_TAPS, as_narmax, as_recordings, with_centres, with_inputs
from .results import warn_unless
from .screening import differences, note_on, screened
from .search import THOROUGH, Report, Search, part_of, unheard
from .structure import baseline, reasons
from .structure.memory_polynomial import WIDE, LagSearch
from .structure.plant import PILOT_ROWS, Plant, Structure
from .validation import Candidate

FIR_CLEARLY = 0.5
"""If an FIR model leaves this share of a linear plant's error, no nonlinear plant is tried on a long recording."""
AS_GOOD = 1.05
"""The kind with fewer terms wins if its error is within this factor."""
THREADED_TERMS = 500
"""Candidates past which BLAS is left its threads."""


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
    """A plant's `free_run` if the noise of its first outputs is fitted away. Kinds are compared by it."""


def fit(
    spec: SpecLike,
    u: Any,
    y: Any,
    method: str = "auto",
    progress: Report | None = None,
    *,
    screen: bool = True,
) -> Model:
    """A sparse model of one recording, or of several if `u` and `y` are lists of them. See `identify`."""
    return identify(spec, u, y, method, progress, screen=screen).model


def identify(
    spec: SpecLike,
    u: Any,
    y: Any,
    method: str = "auto",
    progress: Report | None = None,
    *,
    screen: bool = True,
) -> Fit:
    """Fit a model by one of `METHODS`, and say how it did. All samples weigh the same, whatever `forgetting` is.

    `progress(share, stage)` is called now and then, and may raise to cancel. With `screen`, spikes and error codes
    count as missing values, and a note says where they were.
    """
    parsed, report = parse_spec(spec).untimed(), _forwards(progress or unheard)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "tls" and not (
        isinstance(parsed, FirSpec) or (isinstance(parsed, AutoSpec) and parsed.may_be_fir)
    ):
        raise ValueError('method "tls" needs a spec of kind "fir"')
    if parsed.complex and method not in (allowed := _complex_methods(parsed)):
        raise ValueError(f'method "{method}" is for real signals; this spec takes {" or ".join(allowed)}')
    u, labels = of_recordings(parsed, u, y)
    if isinstance(parsed, AutoSpec):
        parsed = with_inputs(parsed, u, y)
        parsed = parsed.fir() if method == "tls" else parsed
    parsed = parsed.model_copy(update={"rate": labels.get("rate")})  # A notice may speak in hertz.
    given = as_recordings(u, y, parsed.inputs, parsed.dtype)
    report(0.0, "reading the samples")
    recordings = [screened(recording, parsed) for recording in given] if screen else given
    left_out = [differences(*pair) for pair in zip(given, recordings, strict=True)]
    if screen:
        wild = [sample for samples in left_out for sample in samples]
        decisions.note(
            "readings and their usual range", "leave some out" if wild else "keep all", samples=wild
        )
    is_large = isinstance(parsed, NarmaxSpec) and parsed.size > THREADED_TERMS
    with nullcontext() if is_large else one_thread:
        result = _fitted(parsed, recordings, method, report)
    warn_unless(result.converged, f"{method} did not converge: {' '.join(result.notes)}")
    report(1.0, "done")
    model = result.model
    decisions.note(
        "the model and the signs of trouble", model.health, fit=model.fit, notices=list(model.notices)
    )
    result = replace(result, model=model.labelled(**labels))
    return replace(result, notes=(*note_on(left_out), *result.notes), left_out=left_out)


def _fitted(spec: AnySpec, recordings: list[Recording], method: str, report: Report) -> Fit:
    if isinstance(spec, AutoSpec):
        _check_read(spec, recordings)
        return (_automatic_complex if spec.complex else _automatic)(spec, recordings, method, report)
    if isinstance(spec, NarmaxSpec) and spec.complex:
        return _of_complex(spec, recordings, method, report)
    if isinstance(spec, NarmaxSpec):
        placed = with_centres(spec, recordings)
        result = _by(method, placed, Design(placed, recordings), report)
        return _surveyed(result, recordings, _drift_notice(placed, recordings))
    if method in ("auto", "tls"):
        return _by_tls(fit_fir(spec, recordings, report), spec)
    return _taps_by(method, spec, recordings, report)


def _complex_methods(spec: AnySpec) -> tuple[str, ...]:
    if isinstance(spec, FirSpec):
        return "auto", "tls"
    return significance.METHODS + ("tls",) * (isinstance(spec, AutoSpec) and spec.may_be_fir)


def _forwards(report: Report) -> Report:
    """A stage may be gone through again, but the share that is shown never falls."""
    reached = 0.0

    def reporting(share: float, stage: str) -> None:
        nonlocal reached
        report(reached := max(reached, share), stage)

    return reporting


def _automatic(spec: AutoSpec, recordings: list[Recording], method: str, report: Report) -> Fit:
    """Fit both kinds where both may serve, and keep the better or, if they are as good, the smaller."""
    if _is_only_a_channel(spec, recordings, method):
        return _by_tls(fit_fir(spec.fir(), recordings, report), spec.fir())
    structure, channel = Structure(spec, recordings, part_of(report, 0.0, 0.8), THOROUGH, MAX_TERMS), None
    linear = next(structure.linear.ranked())
    if spec.may_be_fir and method == "auto" and structure.may_be_channel:
        found = fit_fir(spec.fir(), recordings, lambda share, stage: report(0.3, "trying an FIR model"))
        channel = _by_tls(found, spec.fir())
    long = len(structure.linear.design.rows) > PILOT_ROWS
    plant = structure.finish(not (channel and long and channel.free_run < FIR_CLEARLY * linear.error))
    result = _of_plant(plant, method, part_of(report, 0.8, 1.0))
    if not channel:
        return result
    # The end of a recording may be silent, as after a hit, so the error on all samples counts too.
    design, estimate = plant.estimate.design, plant.estimate
    whole = Predictor(design, design.sample(THOROUGH.rows), fit_starts=True).error(
        estimate.members, estimate.coef
    )
    errors = max(channel.free_run, channel.model.residual), max(result._smoothed_run, whole)
    ours, theirs = (np.count_nonzero(fit.model.coef) for fit in (channel, result))
    bar = AS_GOOD if ours <= theirs else 1 / AS_GOOD / (1 + (ours - theirs) / result.model.samples)
    spread = design.spreads[0] or 1.0
    is_fir = errors[0] <= bar * errors[1] + 1e-7 * spread
    return _winner(channel, result, is_fir, errors[0] / spread, errors[1] / spread)


def _winner(channel: Fit, plant: Fit, is_fir: bool, fir_error: float, plant_error: float) -> Fit:
    """The errors are shares of the output's standard deviation."""
    winner, kind = (channel, "FIR") if is_fir else (plant, "NARMAX")
    terms = [len(fit.model.terms) for fit in (channel, plant)]
    decisions.note("FIR and NARMAX", kind, errors=[fir_error, plant_error], terms=terms)
    return replace(winner, choices=reasons.kind(kind, fir_error, plant_error) | winner.choices)


def _automatic_complex(spec: AutoSpec, recordings: list[Recording], method: str, report: Report) -> Fit:
    """Taps, unless a memory polynomial is clearly better."""
    channel = None
    if spec.may_be_fir and method == "auto":
        taps = fit_fir(spec.fir(), recordings, part_of(report, 0.0, 0.3))
        channel, recordings = _by_tls(taps, spec.fir()), list(taps.recordings)
    try:
        found = LagSearch(spec, recordings, part_of(report, 0.3, 0.9)).find(WIDE, MAX_TERMS)
    except TooFewRowsError:
        if channel:
            return channel
        raise
    chosen = "linear" if found.is_linear else "memory polynomial"
    decisions.note(
        "linear terms and a memory polynomial", chosen, candidates=found.spec.size, gained=found.gained
    )
    if channel and found.is_linear:
        return replace(channel, choices=reasons.linear() | channel.choices)
    result = _of_complex(found.spec, recordings, method, part_of(report, 0.9, 1.0))
    result = replace(result, choices=reasons.of_memory_polynomial(spec, found.spec, found.gained))
    if not channel:
        return result
    # The taps' recordings are free of these two.
    timing = {name: getattr(channel.model, name) for name in ("carrier_offset", "clock_drift")}
    notices = dict(result.model.notices) | {
        c: text for c, text in channel.model.notices.items() if c in timing
    }
    result = replace(result, model=replace(result.model, notices=notices, **timing))
    errors = [max(fit.free_run, fit.model.residual) for fit in (channel, result)]
    is_fir = not errors[1] ** 2 < share_to_beat(np.concatenate([u for u, _ in recordings])) * errors[0] ** 2
    spread = _spread(recordings) or 1.0
    return _winner(channel, result, is_fir, errors[0] / spread, errors[1] / spread)


def _of_complex(spec: NarmaxSpec, recordings: list[Recording], method: str, report: Report) -> Fit:
    report(0.1, "choosing terms")
    estimate = significance.significant(Design(spec, recordings), keep_all=method == "els")
    report(0.8, "judging the model")
    result = _surveyed(_fit_of(spec, estimate, ()), recordings, {})
    return replace(result, path=[Trial(result.method, len(estimate.members) - 1, result.free_run, None)])


def _spread(recordings: Sequence[Recording]) -> float:
    y = np.concatenate([y for _, y in recordings])
    return float(y[np.isfinite(y)].std())


def _check_read(spec: AutoSpec, recordings: list[Recording]) -> None:
    columns = np.concatenate([np.column_stack([y, u]) for u, y in recordings])
    for name, column in zip(signal_names(spec.inputs), columns.T, strict=False):
        if not np.isfinite(column).any():
            raise ValueError(f"{name} has no samples that are not missing" + "; leave it out" * (name != "y"))


def _is_only_a_channel(spec: AutoSpec, recordings: list[Recording], method: str) -> bool:
    """An output that is seldom read twice in a row has no past to go by."""
    known = np.isfinite(np.concatenate([y for _, y in recordings]))
    scattered = np.sum(known[1:] & known[:-1]) < FEWEST_ROWS <= known.sum() / 2
    return bool(spec.may_be_fir and method == "auto" and scattered)


def _of_plant(plant: Plant, method: str, report: Report) -> Fit:
    """Another method than "auto" is given the structure that was found."""
    spec = plant.estimate.design.spec
    if method == "auto":
        result = _fit_of(spec, plant.estimate, plant.search.candidates)
    else:
        result = _by(method, spec, plant.estimate.design, report)
    result = _surveyed(result, plant.recordings, plant.notices)
    return replace(result, model=replace(result.model, samples=plant.samples), choices=plant.choices)


def _by_tls(found: FirFit, given: FirSpec) -> Fit:
    error, taps = found.held_out, int(np.count_nonzero(found.model.coef))
    notes = ("The iterations for the taps ran out before they had settled.",) * (not found.converged)
    spread = _spread(found.recordings)
    assert isinstance(found.model.spec, FirSpec)
    choices = reasons.of_channel(found.model.spec) if given.taps == "auto" else {}
    path, share = [Trial("tls", taps, error, None)], error / spread if spread else math.nan
    return Fit(
        found.model, "tls", error, error, found.converged, notes, path, free_run_share=share, choices=choices
    )


def _taps_by(method: str, spec: FirSpec, recordings: list[Recording], report: Report) -> Fit:
    """An FIR model by a general method. Total least squares first settles what is open, and which taps to try."""
    if not (spec.learnt or spec.auto) and spec.size - 1 <= MOST_TAPS:
        lags = [range(delay, delay + spec.width) for delay in spec.delays]
        return _by(method, spec, Design(as_narmax(lags), recordings), report)
    first = fit_fir(spec, recordings, lambda share, stage: report(0.0, stage))
    design = Design(as_narmax(first.likeliest_taps(MOST_TAPS)), first.recordings)
    result = _by(method, first.model.spec, design, report)
    # These methods take the input to be exact, whatever the ratio.
    found = {code: text for code, text in first.model.notices.items() if not code.startswith("noise_ratio")}
    return replace(result, model=replace(result.model, notices=found, clock_drift=first.model.clock_drift))


def _by(method: str, spec: FirSpec | NarmaxSpec, design: Design, report: Report) -> Fit:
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
    return replace(
        _fit_of(spec, estimate, search.candidates), choices=reasons.validation(search.judge.reason)
    )


def _by_matrix(method: str, spec: FirSpec | NarmaxSpec, search: Search, report: Report) -> Fit:
    design = search.design
    report(0.1, f"{method} on the training samples")
    first = on_matrix(method, design, np.intersect1d(design.train, design.uncensored))
    report(0.5, f"{method} on all samples")
    found = on_matrix(method, design, design.uncensored)
    estimate = Estimate(design, found.members, found.coef, search.gram, 1.0, method, found.converged)
    result = _fit_of(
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


def _fit_of(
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
    return replace(result, free_run_share=share, input_gain=seen.input_gain, _smoothed_run=seen.smoothed_run)


def _surveyed(result: Fit, recordings: Sequence[Recording], known: dict[str, str]) -> Fit:
    model, (u, y) = result.model, max(recordings, key=lambda pair: len(pair[1]))
    assert isinstance(model.spec, NarmaxSpec)
    residual = y - model.predict(u, y)
    residual[: model.memory] = np.nan
    found = survey(model.spec, model.terms, u, y, residual)
    # An output that ignores its inputs is all drift.
    found |= {} if "no_effect" in model.notices else known
    return replace(result, model=replace(model, notices=dict(model.notices) | found))


def _drift_notice(spec: NarmaxSpec, recordings: Sequence[Recording]) -> dict[str, str]:
    return (
        {"drift": plant_notices.drift_ignored()}
        if baseline.seems_to_move(spec, recordings, PILOT_ROWS)
        else {}
    )
