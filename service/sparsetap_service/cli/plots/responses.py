"""Step, impulse and frequency responses, with their 95% bands. A complex impulse response is drawn in polar form."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from sparsetap import Model
from sparsetap.arrays import Floats

from ..model_report import is_dense
from .figures import label, label_x, name_of

ROWS = ("AB", "CD", "EF", "GH", "IJ", "KL")
"""Of the mosaic, for step and impulse responses, or for the magnitude and the phase of complex ones by delay."""
MOST_CURVES = len(ROWS)
RANGE_DB, MARGIN_DB = 80, 10
"""The most that the magnitude's axis shows below the peak, and below the curve. A band may reach down to zero."""
RANGE_DEGREES = 540
"""Of a plant's phase, which a dead time would wind on until the crossover could not be seen."""
FAINT = 1e-3
"""Below this share of the largest tap, no phase is drawn."""
BAND = {"alpha": 0.25, "linewidth": 0}


class Path(NamedTuple):
    """From one input of a model to its output."""

    model: Model
    input: int
    name: str


def paths_of(models: Mapping[str, Model]) -> list[Path]:
    """Each is named for whatever tells it from the others."""
    paths = []
    for title, model in models.items():
        for number in range(1, model.spec.inputs + 1):
            parts = [title] * (len(models) > 1) + [name_of(model, number)] * (model.spec.inputs > 1)
            paths.append(Path(model, number, ", ".join(parts)))
    return paths[:MOST_CURVES]


def _rows(paths: Sequence[Path]) -> list[str]:
    """Each path's. A channel's inputs may differ in size by any factor, so each has its own."""
    apart = all(_is_channel(path.model) for path in paths)
    return [ROWS[(path.input - 1) * apart] for path in paths]


def mosaic_of(paths: Sequence[Path]) -> str:
    """The last row is the magnitude and the phase by frequency."""
    return ";".join([*dict.fromkeys(_rows(paths)), "mp"])


def draw_responses(axes: Mapping[str, Axes], paths: Sequence[Path]) -> None:
    summaries = [path.model.summary(path.input) for path in paths]
    units = summaries[0]["units"]
    shared = units["gain"] if len({summary["units"]["gain"] for summary in summaries}) == 1 else None
    polar = any(path.model.spec.complex for path in paths)
    for number, (path, summary, row) in enumerate(zip(paths, summaries, _rows(paths), strict=True)):
        left, right = (axes[key] for key in row)
        (_draw_polar if polar else _draw_in_time)(left, right, path, f"C{number}")
        if path.name:
            name = label(f"from {path.name}", None if shared else summary["units"]["gain"])
            left.plot([], color=f"C{number}", label=name)
        titles = ("magnitude", "phase") if polar else ("step response", "impulse response")
        for each, title, unit in zip(
            (left, right), titles, (shared, "degrees" if polar else shared), strict=True
        ):
            each.set_ylabel(label(title, unit))
            label_x(each, "delay" if polar else "time", units["time"], polar)
    _draw_bode(axes["m"], axes["p"], paths, [summary["delay"] or 0.0 for summary in summaries])
    for key in "mp":
        label_x(axes[key], "frequency", units["frequency"], polar)


def _draw_in_time(step: Axes, impulse: Axes, path: Path, colour: str) -> None:
    _banded(step, *path.model.step_response(path.input), colour)
    _draw_impulse(impulse, path.model, *path.model.impulse_response(path.input), colour)


def _draw_polar(magnitude: Axes, phase: Axes, path: Path, colour: str) -> None:
    """Only a tap that stands well clear of its band has a phase to show."""
    time, value, _, high = path.model.impulse_response(path.input)
    size, margin = np.abs(value), (high - value).real
    _draw_impulse(magnitude, path.model, time, size, np.maximum(size - margin, 0), size + margin, colour)
    shown = size > np.fmax(2 * margin, FAINT * size.max())
    angle, swing = np.degrees([np.angle(value[shown]), np.arcsin(margin[shown] / size[shown])])
    phase.vlines(time[shown], angle - swing, angle + swing, color=colour, linewidth=3, alpha=0.25)
    phase.plot(time[shown], angle, "o", color=colour, markersize=1.5 if is_dense(path.model) else 3)
    phase.set(ylim=(-195, 195), yticks=range(-180, 181, 90))
    phase.sharex(magnitude)


def _draw_impulse(
    axes: Axes, model: Model, time: Floats, value: Floats, low: Floats, high: Floats, colour: str
) -> None:
    if is_dense(model):
        _banded(axes, time, value, low, high, colour, 0.6)
    else:
        (_stems if _is_channel(model) else _banded)(axes, time, value, low, high, colour)


def _is_channel(model: Model) -> bool:
    return model.spec.kind == "fir" or (model.spec.complex and not model.spec.lags[0])


def _draw_bode(magnitude: Axes, phase: Axes, paths: Sequence[Path], delays: Sequence[float]) -> None:
    """Channels get a linear axis and lose their delay, whose slope would hide the rest of the phase."""
    channels = all(_is_channel(path.model) for path in paths)
    drawn_levels, drawn_phases = [], []
    for number, (path, delay) in enumerate(zip(paths, delays, strict=True)):
        found = path.model.frequency_response(path.input)
        levels = [_decibels(each) for each in (found.magnitude, found.magnitude_low, found.magnitude_high)]
        slope = 360 * found.frequency * delay * channels
        phases = [np.degrees(each) + slope for each in (found.phase, found.phase_low, found.phase_high)]
        for axes, (value, low, high) in ((magnitude, levels), (phase, phases)):
            _banded(axes, found.frequency, value, low, high, f"C{number}", 0.7 if channels else 1.2)
        drawn_levels += levels[0][np.isfinite(levels[0])].tolist()
        drawn_phases += phases[0][np.isfinite(phases[0])].tolist()
    if drawn_levels:
        floor = max(max(drawn_levels) - RANGE_DB, min(drawn_levels) - MARGIN_DB)
        ceiling = min(magnitude.get_ylim()[1], max(drawn_levels) + MARGIN_DB)
        magnitude.set_ylim(max(magnitude.get_ylim()[0], floor), ceiling)
    if not channels and drawn_phases and np.ptp(drawn_phases) > RANGE_DEGREES:
        phase.set_ylim(max(drawn_phases) - RANGE_DEGREES, max(drawn_phases) + 30)
        phase.yaxis.set_major_locator(MultipleLocator(90))
    scale = "linear" if channels or any(path.model.spec.complex for path in paths) else "log"
    magnitude.set(ylabel="magnitude (dB)", xscale=scale)
    phase.set(ylabel=f"phase {'less the delay ' * channels}(degrees)", xscale=scale)


def _banded(
    axes: Axes, x: Floats, value: Floats, low: Floats, high: Floats, colour: str, width: float = 1.2
) -> None:
    axes.fill_between(x, low, high, color=colour, **BAND)  # type: ignore[arg-type]
    axes.plot(x, value, color=colour, linewidth=width)


def _stems(axes: Axes, time: Floats, value: Floats, low: Floats, high: Floats, colour: str) -> None:
    taps = np.flatnonzero(value)
    axes.plot(time[[0, -1]], [0, 0], color="0.6", linewidth=0.8)
    axes.vlines(time[taps], 0, value[taps], color=colour, linewidth=1)
    axes.vlines(time[taps], low[taps], high[taps], color=colour, linewidth=5, alpha=0.25)
    axes.plot(time[taps], value[taps], "o", color=colour, markersize=3)


def _decibels(magnitude: Floats) -> Floats:
    return np.asarray(20 * np.log10(np.maximum(magnitude, np.finfo(float).tiny)))
