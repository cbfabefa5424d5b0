"""Pictures of a run and of a fit."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sparsetap import FirSpec, Model
from sparsetap.arrays import Floats

from .model_report import MAX_ROWS, is_dense, summary

if TYPE_CHECKING:
    from sparsetap.batch import Fit

    from .fit_report import Diagnostics

RECENT = 300
"""Samples of the waveform to draw: more would merge into a band."""
POINTS = 400
"""Points on the curve of levels."""
MIN_SPAN = 20
"""Samples that each of those points averages at least."""


def check_destination(path: Path) -> None:
    """Fail before a long run rather than after it."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot {path}: end the name with .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise ValueError(f"--plot {path}: there is no folder {path.parent}")


def save_plot(path: Path, model: Model, y: Floats, predicted: Floats) -> None:
    figure = Figure(figsize=(10, 8), layout="constrained")
    figure.suptitle(summary(model))
    terms, waveform, levels = figure.subplots(3)
    _draw_terms(terms, model)
    recent = np.arange(len(y))[-RECENT:]
    waveform.plot(recent, y[recent], color="0.6", label="measured")
    waveform.plot(recent, predicted[recent], linewidth=1, label="predicted one step ahead")
    waveform.set(xlabel="sample", ylabel="y")
    levels.plot(*_level(y), color="0.6", label="measured")
    levels.plot(*_level(y - predicted), label="prediction error")
    levels.set(xlabel="sample", ylabel="mean square, dB")
    _finish(figure, path, waveform, levels)


def save_fit_plot(path: Path, fit: "Fit", diagnostics: "Diagnostics") -> None:
    figure, y = Figure(figsize=(11, 9), layout="constrained"), diagnostics.first.y
    figure.suptitle(f"{len(fit.model.terms)} terms by {fit.method}")
    axes = figure.subplot_mosaic("ff;rc;tp")
    recent = np.arange(len(y))[-RECENT:]
    axes["f"].plot(recent, y[recent], color="0.7", linewidth=2.5, label="measured")
    axes["f"].plot(recent, (y - diagnostics.residuals[: len(y)])[recent], linewidth=1, label="one step")
    if (simulated := diagnostics.free_run()) is not None:
        axes["f"].plot(recent, simulated[recent], linewidth=1, label="free run")
    axes["f"].set(xlabel="sample", ylabel="y")
    axes["r"].plot(diagnostics.residuals, linewidth=0.5)
    axes["r"].set(xlabel="sample", ylabel="one-step residual")
    for test in diagnostics.tests[:2]:
        axes["c"].plot(test.lags, test.values, ".-", linewidth=1, label=test.name)
    axes["c"].axhspan(-test.band, test.band, color="0.9")
    axes["c"].set(xlabel="lag", ylabel="correlation")
    _draw_terms(axes["t"], fit.model)
    for method in dict.fromkeys(trial.method.partition(",")[0] for trial in fit.path):
        tried = [(t.terms, t.error or np.nan) for t in fit.path if t.method.startswith(method)]
        axes["p"].semilogy(*zip(*tried, strict=True), ".", label=method)
    axes["p"].set(xlabel="terms", ylabel="held-out error")
    _finish(figure, path, axes["f"], axes["c"], axes["p"])


def _finish(figure: Figure, path: Path, *labelled: Axes) -> None:
    for axes in labelled:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)


def _draw_terms(axes: Axes, model: Model) -> None:
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.set_ylabel("coefficient")
    if isinstance(spec := model.spec, FirSpec):
        coef, lags = model.coef, spec.lags
        if is_dense(model):
            axes.plot(lags, coef, linewidth=0.6)
        else:
            taps = np.flatnonzero(coef)
            axes.vlines(lags.start + taps, 0, coef[taps], linewidth=1)
            axes.plot(lags.start + taps, coef[taps], "o", markersize=3)
        axes.set(xlabel="lag, samples", xlim=(lags.start - 1, lags.stop))
    else:
        names = sorted(model.terms, key=lambda name: -abs(model.terms[name]))[:MAX_ROWS]
        axes.bar(names, [model.terms[name] for name in names], yerr=[model.errors.get(n, 0) for n in names])
        axes.tick_params(axis="x", rotation=45)


def _level(signal: Floats) -> tuple[Floats, Floats]:
    """Mean square in dB over consecutive spans, leaving out missing values."""
    starts = np.arange(0, len(signal), max(MIN_SPAN, len(signal) // POINTS))
    known = np.isfinite(signal)
    # A span that is silent or all missing has no level, and shows as a break in the line.
    with np.errstate(all="ignore"):
        power = np.add.reduceat(np.where(known, signal, 0) ** 2, starts) / np.add.reduceat(
            known * 1.0, starts
        )
        return starts.astype(np.float64), 10 * np.log10(power)
