"""`sparsetap run`: the online filter over a recording, with no service."""

from pathlib import Path
from typing import Annotated

from typer import Option

from . import options
from .model_options import ModelOptions, with_model_options
from .model_report import print_model
from .terminal import progress_bar, say

STEP = 2048
"""Samples between updates of the progress bar, and between chances to act on Ctrl-C."""


@with_model_options()
def run(
    file: options.File,
    y_file: options.YFile = None,
    *,
    model_options: ModelOptions,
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

    warm = model_options.read_warm_start()
    wanted = model_options.build_spec(u, warm)
    plotting = options.plotting(plot) if plot else None
    wanted, recording = options.load_for(wanted, file, y_file, u, y)
    predicted = np.empty(len(recording))
    with progress_bar("Filtering", len(recording)) as advance:
        online = st.create(wanted, warm)
        for start in range(0, len(recording), STEP):
            part = slice(start, start + STEP)
            predicted[part] = online.update(recording.u[part], recording.y[part])
            advance(online.samples)
    model = online.model()
    print_model(model, as_json)
    if plotting:
        plotting.save_plot(plot, model, recording.y, predicted)
        say(f"wrote {plot}", "dim")
