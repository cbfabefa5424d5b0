"""The report of a batch fit."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from rich.console import Console
from rich.table import Table

from sparsetap.arrays import Floats
from sparsetap.batch import Fit
from sparsetap.recordings import Recording
from sparsetap.residuals import LAGS, correlation_tests, residuals_of

from .model_report import MAX_ROWS, equation, fit_caveat, print_settings, print_terms


class Diagnostics:
    """A model's residuals on the recordings that it was fitted to, and their correlation tests."""

    def __init__(self, fit: Fit, recordings: Sequence[Recording]) -> None:
        recordings = [_without(*pair) for pair in zip(recordings, fit.left_out, strict=True)]
        self.model, self.first = (model := fit.model), recordings[0]
        apart = np.full((LAGS, model.spec.inputs + 1), np.nan)
        rows = np.vstack(
            [part for r in recordings for part in (np.c_[r.u, residuals_of(model, r.u, r.y)], apart)]
        )
        self.residuals: Floats = rows[:-LAGS, -1]
        self.tests = correlation_tests(rows[:, :-1], rows[:, -1])

    def free_run(self) -> Floats | None:
        """The first recording simulated, unless it has holes or the model diverges on it."""
        try:
            return self.model.simulate(self.first.u, self.first.y[: self.model.memory])
        except ValueError:
            return None


def _without(recording: Recording, samples: list[int]) -> Recording:
    u, y = recording.u.astype(float), recording.y.astype(float)
    u[samples] = y[samples] = np.nan
    return replace(recording, u=u, y=y)


def _input_gain(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return ""
    return f"  ({abs(share):.1%} {'below' if share >= 0 else 'above'} that of a model with no input)"


def print_fit(fit: Fit, diagnostics: Diagnostics, *, automatic: bool) -> None:
    console, model = Console(markup=False, emoji=False, highlight=False), fit.model
    console.print(
        f"{len(model.terms):,} terms by {fit.method}, from {model.samples:,} samples\n", style="bold"
    )
    console.print(equation(model))
    print_settings(console, model, forgets=False)
    print_terms(console, model)
    if fit.choices:
        console.print("\nWhat was chosen, and why", style="bold")
        reasons = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
        for choice, reason in fit.choices.items():
            reasons.add_row(choice, reason)
        console.print(reasons)
    free_run = f"{fit.free_run:.4g}" if math.isfinite(fit.free_run) else "diverges"
    if math.isfinite(fit.free_run_share):
        free_run += f"  ({100 * fit.free_run_share:.3g}% of the output's standard deviation)"
    console.print("\nRoot mean square error", style="bold")
    console.print(f"  one-step, all samples  {model.residual:.4g}  (fit {model.fit:.2%}){fit_caveat(model)}")
    console.print(f"  one-step, held out     {fit.one_step:.4g}{_input_gain(fit.input_gain)}", soft_wrap=True)
    console.print(f"  free-run, held out     {free_run}", soft_wrap=True)
    console.print("\nResidual correlation tests, at 95%", style="bold")
    for test in diagnostics.tests:
        worst = int(np.abs(test.values).argmax())
        verdict = "pass" if test.passed else f"FAIL: {test.meaning}"
        line = f"  {test.name:<18} {test.values[worst]:+.3f} at lag {test.lags[worst]:<2} (±{test.band:.3f})  {verdict}"
        console.print(line, style="" if test.passed else "yellow", soft_wrap=True)
    failed = not all(test.passed for test in diagnostics.tests)
    if failed and automatic and "drift" in model.notices:
        console.print("  These residuals include the drift of the baseline.", soft_wrap=True)
    elif failed and not automatic:
        console.print(
            "  Given no size, the fit chooses the kind, lags, noise terms and degree.", soft_wrap=True
        )
    if fit.frequencies is not None:
        console.print(
            f"\nSelection frequencies (at most {fit.false_bound:.2g} false terms expected)", style="bold"
        )
        for name, share in sorted(fit.frequencies.items(), key=lambda item: -item[1])[:MAX_ROWS]:
            console.print(f"  {share:4.0%}  {name}")
