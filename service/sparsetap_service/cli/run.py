"""`sparsetap run`: the online filter over a recording, with no service."""

from pathlib import Path
from typing import Annotated

from typer import Option

from . import options
from .report import print_model
from .terminal import progress_bar, say

STEP = 2048
"""Samples between updates of the progress bar, and between chances to act on Ctrl-C."""


def run(
    file: options.File,
    y_file: options.YFile = None,
    spec: options.SpecText = None,
    taps: options.Taps = None,
    delay: options.Delay = None,
    forgetting: options.Forgetting = None,
    noise_ratio: options.NoiseRatio = None,
    u: options.U = None,
    y: options.Y = None,
    as_json: options.AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the model and its errors to a file.")
    ] = None,
) -> None:
    """Run the online filter over a recording and print the final model."""
    import numpy as np

    import sparsetap as st

    wanted = options.build_spec(spec, taps, delay, forgetting, noise_ratio)
    if wanted is None:
        raise ValueError("say which model to estimate: --taps 200, or --spec with its JSON")
    if plot:
        try:
            from . import plot as drawing
        except ModuleNotFoundError:
            raise ValueError("--plot needs matplotlib: pip install matplotlib") from None
        drawing.check_destination(plot)
    recording = options.load(file, y_file, u, y, wanted.inputs)
    predicted = np.empty(len(recording))
    with progress_bar("Filtering", len(recording)) as advance:
        online = st.create(wanted)
        for start in range(0, len(recording), STEP):
            part = slice(start, start + STEP)
            predicted[part] = online.update(recording.u[part], recording.y[part])
            advance(online.samples)
    model = online.model()
    print_model(model, as_json)
    if plot:
        drawing.save_plot(plot, model, recording.y, predicted)
        say(f"wrote {plot}", "dim")
