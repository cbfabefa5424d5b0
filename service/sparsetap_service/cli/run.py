"""`sparsetap run`: the online filter over a recording, with no service."""

from pathlib import Path
from typing import Annotated

from typer import Option

from . import options
from .file_options import FileOptions, with_file_options
from .model_options import ModelOptions, with_model_options
from .model_report import print_model
from .terminal import progress_bar, say

STEP = 2048
"""Samples between updates of the progress bar, and between chances to act on Ctrl-C."""


@with_file_options
@with_model_options()
def run(
    file: options.File,
    y_file: options.YFile = None,
    *,
    model_options: ModelOptions,
    file_options: FileOptions,
    as_json: options.AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the model and its errors to a file.")
    ] = None,
) -> None:
    """Run the online filter over a recording and print the final model."""
    import numpy as np

    import sparsetap as st

    warm = model_options.read_warm_start()
    wanted = model_options.build_spec(file_options.u, warm)
    plotting = options.plotting(plot) if plot else None
    wanted, recording = file_options.open_for(wanted, file, y_file)
    drawn = []
    with recording, progress_bar("Filtering", len(recording)) as advance:
        online = st.create(wanted, warm)
        for u, y in recording.blocks(STEP):
            predicted = online.update(u, y)
            if plotting:
                drawn.append((y, predicted))
            advance(online.samples)
    model = online.model()
    print_model(model, as_json)
    if plotting:
        plotting.save_plot(plot, model, *np.hstack(drawn))
        say(f"wrote {plot}", "dim")
