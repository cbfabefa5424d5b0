"""Signals over time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from sparsetap import Model
from sparsetap.arrays import Floats

from .figures import label, output_label

RECENT = 300
"""Samples of a waveform that can be told apart."""
POINTS = 400
"""Points on a curve of levels."""
MIN_SPAN = 20
"""Samples that each of those points averages at least."""
MOST_POINTS = 20_000
"""A longer signal is drawn by the least and the most of each span."""


def draw_signals(
    axes: Axes, model: Model, signals: Mapping[str, Floats], *, last: int = 0, quantity: str | None = None
) -> None:
    """All of each signal, or its `last` samples. The one called "measured" is the grey background."""
    for name, values in signals.items():
        samples = np.arange(len(values))[-last:]
        samples, values = _envelope(samples, values[-last:])
        style = {"color": "0.7", "linewidth": 2} if name == "measured" else {"linewidth": 0.8}
        axes.plot(samples / (model.spec.rate or 1), values, label=name * (len(signals) > 1), **style)
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel=_time_label(model), ylabel=output_label(model, quantity))


def draw_levels(axes: Axes, model: Model, y: Floats, residual: Floats) -> None:
    """Of the output about its mean, and of the residual. Their distance is what the filter removes."""
    starts = np.arange(0, len(y), max(MIN_SPAN, len(y) // POINTS))
    for name, values, colour in (
        ("measured", y - y[np.isfinite(y)].mean(), "0.6"),
        ("residual", residual, "C0"),
    ):
        known = np.isfinite(values)
        # A span that is silent or all missing has no level, and shows as a break in the line.
        with np.errstate(all="ignore"):
            power = np.add.reduceat(np.where(known, values, 0) ** 2, starts) / np.add.reduceat(
                known * 1.0, starts
            )
            axes.plot(starts / (model.spec.rate or 1), 10 * np.log10(power), color=colour, label=name)
    axes.set(xlabel=_time_label(model), ylabel="power (dB)")


def _time_label(model: Model) -> str:
    return label("time", "s" if model.spec.rate else "samples")


def _envelope(samples: NDArray[np.intp], values: Floats) -> tuple[NDArray[np.intp], Floats]:
    if len(values) <= MOST_POINTS:
        return samples, values
    starts = np.arange(0, len(values), 2 * len(values) // MOST_POINTS)
    extremes = np.c_[np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return samples[starts].repeat(2), extremes.ravel()
