"""The pictures of `--plot`. They need matplotlib."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from sparsetap import Model
from sparsetap.arrays import Values

from ..model_report import ADVICE
from .figures import figure, output_label
from .responses import draw_responses, mosaic_of, paths_of
from .signals import RECENT, draw_levels, draw_signals, draw_spectra

if TYPE_CHECKING:
    from sparsetap.batch import Fit

    from ..check.scores import Scores
    from ..fit_report import Diagnostics

SHOWN_OF_A_PLANT = 3000
"""A plant's free run is judged by its slow moves, so more of it is shown than of a channel's."""


def save_run_plot(path: Path, model: Model, y: Values, predicted: Values) -> None:
    with _below_responses(path, model, "wl" + ";dd" * model.spec.complex) as axes:
        draw_signals(axes["w"], model, {"measured": y, "predicted": predicted}, last=RECENT)
        draw_levels(axes["l"], model, y, y - predicted)
        if model.spec.complex:
            draw_spectra(axes["d"], model, y, y - predicted)


def save_fit_plot(path: Path, fit: "Fit", diagnostics: "Diagnostics") -> None:
    from ..check.free_run import free_run, interpolated

    model, recording = fit.model, diagnostics.first
    signals = {
        "measured": recording.y,
        "free run": free_run(model, interpolated(recording.u), recording.y).simulated,
    }
    shown = RECENT if model.spec.kind == "fir" or model.spec.complex else SHOWN_OF_A_PLANT
    with _below_responses(path, model, "fr;ct" + ";dd" * model.spec.complex) as axes:
        draw_signals(axes["f"], model, signals, last=shown)
        if model.spec.complex:
            draw_spectra(axes["d"], model, recording.y, diagnostics.residuals)
        draw_signals(axes["r"], model, {"residual": diagnostics.residuals}, quantity="one-step residual")
        for test in diagnostics.tests[:2]:
            values = np.abs(test.values) if model.spec.complex else test.values
            axes["c"].plot(test.lags, values, ".-", linewidth=1, label=test.name)
        axes["c"].axhspan(0 if model.spec.complex else -test.band, test.band, color="0.9")
        axes["c"].locator_params(axis="x", integer=True)
        axes["c"].set(xlabel="lag (samples)", ylabel="residual correlation")
        axes["t"].semilogy([t.terms for t in fit.path], [t.error or np.nan for t in fit.path], ".")
        axes["t"].set(xlabel="terms of the models tried", ylabel=output_label(model, "held-out error"))


def save_check_plot(path: Path, model: Model, scores: "Scores") -> None:
    from ..check.report import verdict

    errors = {"free run": scores.y - scores.simulated, "one step": scores.y - scores.predicted}
    with figure(path, "f;e", [verdict(model, scores)]) as axes:
        draw_signals(axes["f"], model, {"measured": scores.y, "free run": scores.simulated})
        draw_signals(axes["e"], model, errors, quantity="error")


def save_models_plot(path: Path, models: Mapping[str, Model]) -> None:
    """The responses of models, by their titles, on the same axes."""
    if not (paths := paths_of(models)):
        raise ValueError("--plot: a model without inputs has no response to draw")
    if len({bool(each.model.spec.rate) for each in paths}) > 1:
        raise ValueError("--plot: only some of the models have a rate; give --sample-rate")
    title = [
        f"{name}: " * (len(models) > 1) + line for name, model in models.items() for line in _title(model)
    ]
    with figure(path, mosaic_of(paths), title) as axes:
        draw_responses(axes, paths)


@contextmanager
def _below_responses(path: Path, model: Model, mosaic: str) -> Iterator[dict[str, Axes]]:
    paths = paths_of({"": model})
    with figure(path, f"{mosaic_of(paths)};{mosaic}" if paths else mosaic, _title(model)) as axes:
        if paths:
            draw_responses(axes, paths)
        yield axes


def _title(model: Model) -> list[str]:
    """A picture travels without its report, so doubts come with the figures."""
    notices = [f"Notices: {', '.join(model.notices)}"] * bool(model.notices)
    return [*filter(None, [ADVICE.get(model.health)]), *notices, *model.describe()]
