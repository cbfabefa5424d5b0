"""The report of a batch fit."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from rich.table import Table

from sparsetap import Model, Models
from sparsetap.arrays import Values
from sparsetap.batch import Fit
from sparsetap.batch.fir.drift import resampled
from sparsetap.recordings import Recording
from sparsetap.residuals import LAGS, correlation_tests, residuals_of, without_offset

from .model_report import (
    MAX_ROWS,
    equation,
    fit_caveat,
    has_short_equation,
    print_settings,
    print_summary,
    print_terms,
    say_notices,
)
from .terminal import show, stdout, visible

METHODS = {
    "tls": "total least squares",
    "lasso-path": "the lasso path",
    "els": "extended least squares",
    "loo-cd": "leave-one-out coordinate descent",
    "pofr": "penalised orthogonal forward regression",
    "sal": "the sparse augmented Lagrangian method",
    "stepwise": "stepwise regression",
    "forward": "forward selection",
    "backward": "backward elimination",
    "all": "least squares on all candidate terms",
    "pruned": "pruning a larger model",
    "grown": "adding terms to a smaller model",
    "prediction error": "least prediction error",
    "constant": "taking the output's mean",
}


class Diagnostics:
    """A model's residuals on the recordings that it was fitted to, and their correlation tests."""

    def __init__(self, fit: Fit, recordings: Sequence[Recording]) -> None:
        recordings = [_as_fitted(*pair, fit.model) for pair in zip(recordings, fit.left_out, strict=True)]
        self.model, self.first = (model := fit.model), recordings[0]
        apart = np.full((LAGS, model.spec.inputs + 1), np.nan)
        rows = np.vstack(
            [part for r in recordings for part in (np.c_[r.u, residuals_of(model, r.u, r.y)], apart)]
        )
        self.residuals: Values = rows[:-LAGS, -1]
        self.tests = correlation_tests(rows[:, :-1], rows[:, -1])


def _as_fitted(recording: Recording, outliers: list[int], model: Model) -> Recording:
    u, y = recording.u.copy(), recording.y.copy()
    u[outliers] = y[outliers] = np.nan
    y = resampled(y, model.clock_drift, model.carrier_offset) if model.clock_drift else y
    return replace(recording, u=u, y=without_offset(model, u, y))


def provenance(fit: Fit) -> str:
    method, _, refined = fit.method.partition(", ")
    count = len(fit.model.terms)
    return (
        f"{count:,} term{'s' * (count != 1)} from {fit.model.samples:,} samples, found by {METHODS.get(method, method)}"
        + " and tuned on the multi-step error" * bool(refined)
    )


def _input_gain(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return ""
    return f"  ({abs(share):.1%} {'below' if share >= 0 else 'above'} that of a model with no input)"


def print_fit(fit: Fit, diagnostics: Diagnostics, caveats: Sequence[str], *, automatic: bool) -> None:
    model = fit.model
    print_summary(model, caveats)
    say_notices(model.notices)
    _heading(provenance(fit))
    show(named := equation(model))
    if has_short_equation(model) and named != (unnamed := model.labelled(names=()).equation()):
        show(f"or, in the table's symbols, {unnamed}", "dim")
    print_settings(model, forgets=False)
    print_terms(model)
    if fit.choices:
        _heading("What was chosen, and why")
        reasons = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
        for choice, reason in fit.choices.items():
            reasons.add_row(visible(choice), visible(reason))
        stdout.print(reasons)
    unit = "".join(f" {unit}" for unit in model.spec.units[-1:] if unit)
    free_run = f"{fit.free_run:.4g}{unit}" if math.isfinite(fit.free_run) else "diverges"
    if math.isfinite(fit.free_run_share):
        free_run += f"  ({100 * fit.free_run_share:.3g}% of the output's standard deviation)"
    _heading("Root mean square error")
    show(f"  one-step, all samples  {model.residual:.4g}{unit}  (fit {model.fit:.2%}){fit_caveat(model)}")
    show(f"  one-step, held out     {fit.one_step:.4g}{unit}{_input_gain(fit.input_gain)}")
    show(f"  free-run, held out     {free_run}")
    _heading("Residual correlation tests, at 95%")
    for test in diagnostics.tests:
        worst = int(np.abs(test.values).argmax())
        verdict = "pass" if test.passed else f"FAIL: {test.meaning}"
        value, band = f"{test.values[worst]:+.3f}", f"±{test.band:.3f}"
        if model.spec.complex:
            value, band = f"{abs(test.values[worst]):.3f}", f"up to {test.band:.3f}"
        line = f"  {test.name:<18} {value} at lag {test.lags[worst]:<2} ({band})  {verdict}"
        show(line, style="" if test.passed else "yellow")
    failed = not all(test.passed for test in diagnostics.tests)
    if failed and automatic and "drift" in model.notices:
        show("  These residuals include the drift of the baseline.")
    elif failed and not automatic:
        show("  Given no size, the fit chooses the kind, lags, noise terms and degree.")
    elif failed:
        show(
            "  No model that was tried passes. If the free-run error is small enough for your use, this one will do."
        )
        show(
            "  If not, look for an input that was not recorded, or test over a narrower range of the output."
        )
    if fit.frequencies is not None:
        _heading(f"Selection frequencies (at most {fit.false_bound:.2g} false terms expected)")
        for name, share in sorted(fit.frequencies.items(), key=lambda item: -item[1])[:MAX_ROWS]:
            show(f"  {share:4.0%}  {name}")


def print_modes(models: Models) -> None:
    if modes := models.modes():
        _heading("Modes, each with the real part of its shape")
    for mode in modes:
        unit, errors = "Hz" if models[0].spec.rate else "cycles/sample", mode["errors"]
        show(
            f"  {mode['frequency']:.5g} ± {errors['frequency']:.2g} {unit}, damping {mode['damping']:.3g} ± "
            f"{errors['damping']:.2g}: " + " ".join(f"{value.real:+.2f}" for value in mode["shape"])
        )


def _heading(text: str) -> None:
    show("")
    show(text, "bold")
