"""`fit`: from recordings to a validated sparse model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..dictionary.basis import in_user_units, inverse_of
from ..dictionary.terms import dictionary
from ..model import POOR_FIT, Confidence, Model
from ..specs import METHODS, FirSpec, NarmaxSpec, SpecLike, parse_spec
from . import least_squares as ls
from .design import Design, Recording
from .fir.fitting import FirFit, fit_fir
from .matrix_methods import MATRIX_METHODS, on_matrix
from .narmax_paths import UNSETTLED
from .output_error import FreeRun
from .preparation import MOST_TAPS, as_narmax, as_recordings, with_centres
from .results import warn_unless
from .screening import differences, note_on, screened
from .search import MOST_SIMULATED, Candidate, Report, Search


class Trial(NamedTuple):
    """A model that was considered, with its held-out error."""

    method: str
    terms: int
    error: float
    penalty: float | None


@dataclass(frozen=True)
class Fit:
    """A model with the evidence for it.

    `one_step` and `free_run` are root mean square errors on the held-out end of each recording, measured before
    the model was fitted again on all samples.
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
    parsed, report = parse_spec(spec), progress or (lambda share, stage: None)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "tls" and not isinstance(parsed, FirSpec):
        raise ValueError('method "tls" needs a spec of kind "fir"')
    given = as_recordings(u, y, parsed.inputs)
    report(0.0, "reading the samples")
    recordings = [screened(recording, parsed) for recording in given] if screen else given
    left_out = [differences(*pair) for pair in zip(given, recordings, strict=True)]
    if not isinstance(parsed, FirSpec):
        parsed = with_centres(parsed, recordings)
        result = _Fitter(parsed, Design(parsed, recordings), report).by(method)
    elif method in ("auto", "tls"):
        result = _by_tls(fit_fir(parsed, recordings, report))
    else:
        result = _taps_by(method, parsed, recordings, report)
    warn_unless(result.converged, f"{method} did not converge: {' '.join(result.notes)}")
    report(1.0, "done")
    return replace(result, notes=(*note_on(left_out), *result.notes), left_out=left_out)


def _by_tls(found: FirFit) -> Fit:
    error, taps = found.held_out, int(np.count_nonzero(found.model.coef))
    notes = ("The iterations for the taps ran out before they had settled.",) * (not found.converged)
    return Fit(found.model, "tls", error, error, found.converged, notes, [Trial("tls", taps, error, None)])


def _taps_by(method: str, spec: FirSpec, recordings: list[Recording], report: Report) -> Fit:
    """An FIR model by a general method. Total least squares first settles what is open, and which taps to try."""
    if not (spec.learnt or spec.auto) and len(spec.lags) <= MOST_TAPS:
        return _Fitter(spec, Design(as_narmax(spec.lags), recordings), report).by(method)
    first = fit_fir(spec, recordings, lambda share, stage: report(0.0, stage))
    design = Design(as_narmax(first.likeliest_lags(MOST_TAPS)), first.recordings)
    result = _Fitter(first.model.spec, design, report).by(method)
    # These methods take the input to be exact, whatever the ratio.
    found = {code: text for code, text in first.model.notices.items() if not code.startswith("noise_ratio")}
    return replace(result, model=replace(result.model, notices=found, clock_drift=first.model.clock_drift))


class _Fitter:
    def __init__(self, spec: FirSpec | NarmaxSpec, design: Design, report: Report) -> None:
        self._spec, self._design, self._report = spec, design, report
        self._whole = FreeRun(design, design.rows)

    def by(self, method: str) -> Fit:
        return self.by_matrix(method) if method in MATRIX_METHODS else self.by_search(method)

    def by_matrix(self, method: str) -> Fit:
        design, search = self._design, Search(self._design, self._report)
        self._report(0.1, f"{method} on the training samples")
        first = on_matrix(method, design, design.train)
        tried = search.consider(method, first.members, first.coef)
        self._report(0.5, f"{method} on all samples")
        gram = ls.whitened(design, design.rows)
        found = on_matrix(method, design, design.rows)
        result = self._result(
            search, tried, self._model(gram, found.members, found.coef), found.converged, found.notes
        )
        if found.frequencies is None:
            return result
        frequencies = dict(zip(dictionary(design.spec), found.frequencies.tolist(), strict=True))
        return replace(
            result, frequencies={n: f for n, f in frequencies.items() if f}, false_bound=found.false_bound
        )

    def by_search(self, method: str) -> Fit:
        design, search = self._design, Search(self._design, self._report)
        if method == "auto":
            search.everything()
        elif method == "els":
            members = ls.independent(search.gram)
            search.consider(method, members, ls.extended(design, design.train, search.gram, members)[1])
        else:
            search.lasso_path()
        self._report(0.8, "fitting on all samples")
        whole = ls.whitened(design, design.rows)
        for candidate in search.ranked():
            gram, coef, agreed = ls.extended(design, design.rows, whole, candidate.members)
            stable = self._first_stable(candidate, coef)
            if stable is not None or method == "els":
                break
        notes = [f"{UNSETTLED.capitalize()}."] * (not agreed)
        if candidate.refined:
            notes.append(
                "The coefficients were refined on the free-run error; their standard errors are approximate."
            )
        model = self._model(gram, candidate.members, coef if stable is None else stable)
        return self._result(search, candidate, model, agreed, tuple(notes))

    def _first_stable(self, candidate: Candidate, refitted: Floats) -> Floats | None:
        """Coefficients from all samples or, if those diverge on them, from the training samples."""
        design, members = self._design, candidate.members
        choices: list[Callable[[], Floats]] = [lambda: refitted, lambda: candidate.coef]
        if candidate.refined:
            choices[0] = lambda: FreeRun(design, design.rows[: 2 * MOST_SIMULATED]).refine(
                members, candidate.coef
            )
        return next((coef for make in choices if self._whole.error(members, coef := make()) < math.inf), None)

    def _result(
        self, search: Search, chosen: Candidate, model: Model, converged: bool, notes: tuple[str, ...]
    ) -> Fit:
        design = self._design
        one_step = design.one_step(chosen.members, chosen.coef, design.held)
        free_run = FreeRun(design, design.held).error(chosen.members, chosen.coef)
        if free_run == math.inf:
            notes += ("This model diverges when it is simulated; the method auto returns one that does not.",)
        label = "{0.method}, refined".format
        path = [
            Trial(label(c) if c.refined else c.method, len(c.members) - 1, c.error, c.penalty)
            for c in search.candidates
        ]
        return Fit(
            model,
            label(chosen) if chosen.refined else chosen.method,
            one_step,
            free_run,
            converged,
            notes,
            path,
        )

    def _model(self, gram: Floats, members: Ints, coef: Floats) -> Model:
        design, rows = self._design, len(self._design.rows)
        residual, information = design.one_step(members, coef, design.rows), gram[np.ix_(members, members)]
        covariance = residual**2 * rows / max(rows - len(members), 1) * inverse_of(information)
        terms, errors = in_user_units(design.spec, members.tolist(), coef, covariance, design.origins)
        confidence = Confidence(samples=rows)
        if isinstance(self._spec, NarmaxSpec):
            names = list(dictionary(design.spec))
            confidence = Confidence(
                samples=rows,
                origins=design.origins.tolist(),
                terms=tuple(names[member] for member in members),
                coef=coef.tolist(),
                information=information.tolist(),
            )
        spread = float(design.signals[design.rows, 0].std())
        share = max(0.0, 1 - (residual / spread) ** 2) if spread else 0.0
        samples = int(np.isfinite(design.signals[:, 0]).sum())
        health = "tracking" if share >= POOR_FIT else "poor_fit"
        return Model(self._spec, terms, errors, samples, health, residual, share, confidence)  # type: ignore[arg-type]
