"""`fit`: from recordings to a validated sparse model."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from .. import decisions
from ..channels import plant_notices
from ..channels.distortion import share_to_beat
from ..labels import of_recordings
from ..models import Models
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
from . import significance
from .automatic import fit_automatically
from .design import Design, Recording, TooFewRowsError
from .fir.fitting import fit_fir
from .preparation import MOST_TAPS, as_narmax, as_recordings, with_centres, with_inputs
from .reports import Fit, Trial, by_method, fit_of, of_taps, spread_of, surveyed
from .results import warn_unless
from .screening import differences, note_on, screened
from .search import Report, part_of, unheard
from .structure import reasons
from .structure.memory_polynomial import WIDE, LagSearch
from .transfer.fitting import can_fit, fit_transfer
from .transfer.search import Options

DRIFT_ROUNDS = 2
"""Of the search that tells whether a baseline moves."""
THREADED_TERMS = 500
"""Candidates past which BLAS is left its threads."""


def fit(
    spec: SpecLike,
    u: Any,
    y: Any,
    method: str = "auto",
    progress: Report | None = None,
    *,
    screen: bool = True,
) -> Any:
    """A `Model` of one recording, or of several if `u` and `y` are lists of them. See `identify`.

    If `y` is an array or a data frame with a column for each of several outputs, it gives `Models`.
    """
    shape, report = list(getattr(y, "shape", ())), _forwards(progress or unheard)
    may_be_i_and_q = shape[1:] == [2] and parse_spec(spec).complex and not np.iscomplexobj(y)
    if may_be_i_and_q or not (len(shape) == 2 and 1 < shape[1] < shape[0]):
        return identify(spec, u, y, method, progress, screen=screen).model
    columns = y.iloc if hasattr(y, "iloc") else y
    return Models(
        identify(
            spec,
            u,
            columns[:, at],
            method,
            part_of(report, at / shape[1], (at + 1) / shape[1]),
            screen=screen,
        ).model
        for at in range(shape[1])
    )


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
        result = _fitted(parsed, recordings, method, report, screen)
    warn_unless(result.converged, f"{method} did not converge: {' '.join(result.notes)}")
    report(1.0, "done")
    model = result.model
    decisions.note(
        "the model and the signs of trouble", model.health, fit=model.fit, notices=list(model.notices)
    )
    result = replace(result, model=model.labelled(**labels))
    for samples, more in zip(left_out, result.left_out, strict=False):
        samples[:] = sorted({*samples, *more})
    return replace(result, notes=(*note_on(left_out), *result.notes), left_out=left_out)


def _fitted(spec: AnySpec, recordings: list[Recording], method: str, report: Report, screen: bool) -> Fit:
    if isinstance(spec, AutoSpec):
        _check_read(spec, recordings)
        if spec.complex:
            return _automatic_complex(spec, recordings, method, report)
        return fit_automatically(spec, recordings, method, report, screen)
    if isinstance(spec, NarmaxSpec) and spec.complex:
        return _of_complex(spec, recordings, method, report)
    if isinstance(spec, NarmaxSpec):
        placed = with_centres(spec, recordings)
        result = by_method(method, placed, Design(placed, recordings), report)
        return surveyed(result, recordings, _drift_notice(placed, recordings))
    if method in ("auto", "tls"):
        return of_taps(fit_fir(spec, recordings, report), spec)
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
        channel, recordings = of_taps(taps, spec.fir()), list(taps.recordings)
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
    spread = spread_of(recordings) or 1.0
    return _winner(channel, result, is_fir, errors[0] / spread, errors[1] / spread)


def _of_complex(spec: NarmaxSpec, recordings: list[Recording], method: str, report: Report) -> Fit:
    report(0.1, "choosing terms")
    estimate = significance.significant(Design(spec, recordings), keep_all=method == "els")
    report(0.8, "judging the model")
    result = surveyed(fit_of(spec, estimate, ()), recordings, {})
    return replace(result, path=[Trial(result.method, len(estimate.members) - 1, result.free_run, None)])


def _check_read(spec: AutoSpec, recordings: list[Recording]) -> None:
    columns = np.concatenate([np.column_stack([y, u]) for u, y in recordings])
    for name, column in zip(signal_names(spec.inputs), columns.T, strict=False):
        if not np.isfinite(column).any():
            raise ValueError(f"{name} has no samples that are not missing" + "; leave it out" * (name != "y"))


def _taps_by(method: str, spec: FirSpec, recordings: list[Recording], report: Report) -> Fit:
    """An FIR model by a general method. Total least squares first settles what is open, and which taps to try."""
    if not (spec.learnt or spec.auto) and spec.size - 1 <= MOST_TAPS:
        lags = [range(delay, delay + spec.width) for delay in spec.delays]
        return by_method(method, spec, Design(as_narmax(lags), recordings), report)
    first = fit_fir(spec, recordings, lambda share, stage: report(0.0, stage))
    design = Design(as_narmax(first.likeliest_taps(MOST_TAPS)), first.recordings)
    result = by_method(method, first.model.spec, design, report)
    # These methods take the input to be exact, whatever the ratio.
    found = {code: text for code, text in first.model.notices.items() if not code.startswith("noise_ratio")}
    return replace(result, model=replace(result.model, notices=found, clock_drift=first.model.clock_drift))


def _drift_notice(spec: NarmaxSpec, recordings: Sequence[Recording]) -> dict[str, str]:
    """For a spec with given lags, which keeps its one constant."""
    open_spec = AutoSpec(auto=True, inputs=spec.inputs)
    if not (spec.lags[0] and can_fit(open_spec)):
        return {}
    plant = fit_transfer(open_spec, recordings, Options(rounds=DRIFT_ROUNDS), screen=False)
    moves = plant.drift or plant.best.structure.baseline.apart
    return {"drift": plant_notices.drift_ignored()} if moves else {}
