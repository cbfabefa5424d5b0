"""Signals over time, and their spectra."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.signal import welch

from sparsetap import Model
from sparsetap.arrays import Floats, Values, squared

from .figures import label_x, name_of, output_label

RECENT = 300
"""Samples of a waveform that can be told apart."""
POINTS = 400
"""Points on a curve of levels."""
MIN_SPAN = 20
"""Samples that each of those points averages at least."""
MOST_POINTS = 20_000
"""A longer signal is drawn by the least and the most of each span."""
SPECTRUM_SAMPLES, BINS = 2**18, 512


def draw_signals(
    axes: Axes, model: Model, signals: Mapping[str, Values], *, last: int = 0, quantity: str | None = None
) -> None:
    """All of each signal, or its `last` samples. The one called "measured" is the grey background.

    Of complex signals, a waveform shows its in-phase part, and another `quantity`, such as an error, its magnitude.
    """
    if model.spec.complex:
        signals = {name: np.abs(values) if quantity else values.real for name, values in signals.items()}
        quantity = f"|{quantity}|" if quantity else f"I of {name_of(model, 0)}"
    for name, values in signals.items():
        samples = np.arange(len(values))[-last:]
        samples, values = _envelope(samples, values[-last:])
        style = {"color": "0.7", "linewidth": 2} if name == "measured" else {"linewidth": 0.8}
        axes.plot(samples / (model.spec.rate or 1), values, label=name * (len(signals) > 1), **style)
    axes.locator_params(axis="x", nbins=6)
    _label(axes, model, output_label(model, quantity))


def draw_levels(axes: Axes, model: Model, y: Values, residual: Values) -> None:
    """Of the output about its mean, and of the residual. Their distance is what the filter removes."""
    starts = np.arange(0, len(y), max(MIN_SPAN, len(y) // POINTS))
    for name, values, colour in (
        ("measured", y - y[np.isfinite(y)].mean(), "0.6"),
        ("residual", residual, "C0"),
    ):
        known = np.isfinite(values)
        # A span that is silent or all missing has no level, and shows as a break in the line.
        with np.errstate(all="ignore"):
            power = np.add.reduceat(squared(np.where(known, values, 0)), starts) / np.add.reduceat(
                known * 1.0, starts
            )
            axes.plot(starts / (model.spec.rate or 1), 10 * np.log10(power), color=colour, label=name)
    _label(axes, model, "power (dB)")


def draw_spectra(axes: Axes, model: Model, y: Values, residual: Values) -> None:
    """Two-sided, of the later half of the output and of the residual, by when a filter has settled."""
    for name, values, colour in (("measured", y, "0.6"), ("residual", residual, "C0")):
        values = values[len(values) // 2 :][-SPECTRUM_SAMPLES:]
        frequency, power = welch(
            np.where(np.isfinite(values), values, 0),
            model.spec.rate or 1,
            nperseg=min(max(len(values) // 8, 1), BINS),
            detrend=False,
            return_onesided=False,
        )
        with np.errstate(all="ignore"):
            axes.plot(*np.fft.fftshift([frequency, 10 * np.log10(power)], 1), color=colour, label=name)
    label_x(axes, "frequency", "Hz" if model.spec.rate else "cycles/sample", prefixed=True)
    axes.set_ylabel("power density (dB)")


def _label(axes: Axes, model: Model, quantity: str) -> None:
    label_x(axes, "time", "s" if model.spec.rate else "samples", model.spec.complex)
    axes.set_ylabel(quantity)


def _envelope(samples: NDArray[np.intp], values: Floats) -> tuple[NDArray[np.intp], Floats]:
    if len(values) <= MOST_POINTS:
        return samples, values
    starts = np.arange(0, len(values), 2 * len(values) // MOST_POINTS)
    extremes = np.c_[np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return samples[starts].repeat(2), extremes.ravel()
