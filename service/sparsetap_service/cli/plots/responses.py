"""Step, impulse and frequency responses, with their 95% bands."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from sparsetap import Model
from sparsetap.arrays import Floats

from ..model_report import is_dense
from .figures import label, name_of

MOSAIC = "si;mp"
"""Step, impulse; magnitude, phase."""
MOST_CURVES = 6
RANGE_DB, MARGIN_DB = 80, 10
"""The most that the magnitude's axis shows below the peak, and below the curve. A band may reach down to zero."""
RANGE_DEGREES = 540
"""Of a plant's phase, which a dead time would wind on until the crossover could not be seen."""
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


def draw_responses(axes: Mapping[str, Axes], paths: Sequence[Path]) -> None:
    summaries = [path.model.summary(path.input) for path in paths]
    units = summaries[0]["units"]
    shared = units["gain"] if len({summary["units"]["gain"] for summary in summaries}) == 1 else None
    for number, (path, summary) in enumerate(zip(paths, summaries, strict=True)):
        model, colour = path.model, f"C{number}"
        _banded(axes["s"], *model.step_response(path.input), colour)
        if path.name:
            name = label(f"from {path.name}", None if shared else summary["units"]["gain"])
            axes["s"].plot([], color=colour, label=name)
        impulse = model.impulse_response(path.input)
        if model.spec.kind == "fir" and not is_dense(model):
            _stems(axes["i"], *impulse, colour)
        else:
            _banded(axes["i"], *impulse, colour, 0.6 if is_dense(model) else 1.2)
    for key, kind in (("s", "step"), ("i", "impulse")):
        axes[key].set(xlabel=label("time", units["time"]), ylabel=label(f"{kind} response", shared))
    _draw_bode(axes["m"], axes["p"], paths, [summary["delay"] or 0.0 for summary in summaries])
    for key in "mp":
        axes[key].set_xlabel(label("frequency", units["frequency"]))


def _draw_bode(magnitude: Axes, phase: Axes, paths: Sequence[Path], delays: Sequence[float]) -> None:
    """Channels get a linear axis and lose their delay, whose slope would hide the rest of the phase."""
    channels = all(path.model.spec.kind == "fir" for path in paths)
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
    scale = "linear" if channels else "log"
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
