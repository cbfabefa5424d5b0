"""`sparsetap run`: the online filter over a recording, with no service."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from . import options
from .destinations import check_destinations
from .file_options import FileOptions, rate_caveats, with_file_options
from .label_options import labels_in, merged
from .model_files import save_model
from .model_options import ModelOptions, with_model_options
from .model_report import print_model, say_notices
from .terminal import explaining, progress_bar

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
    residual: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Write the output less its prediction: .wav, .csv, .npy, .sigmf, .cf32..."
        ),
    ] = None,
    predicted: Annotated[
        Path | None, Option(metavar="FILE", help="Write the prediction of each sample, likewise.")
    ] = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the responses and the errors to a file.")
    ] = None,
    explain: options.Explain = False,
) -> None:
    """Run the online filter over a recording, and print the final model."""
    import numpy as np

    import sparsetap as st
    from sparsetap.labels import filled_in

    from .signal_files import check_suffix, signal_file

    warm = model_options.read_warm_start()
    wanted = model_options.build_spec(file_options.u, warm)
    signals = {kind: path for kind, path in (("residual", residual), ("predicted", predicted)) if path}
    for kind, path in signals.items():
        check_suffix(kind, path)
    options.check_plot(plot)
    check_destinations(
        {"--residual": residual, "--predicted": predicted, "--out": out, "--plot": plot},
        (file, y_file, model_options.warm_start),
    )
    wanted, recording = file_options.open_for(wanted, file, y_file, warm)
    wanted = model_options.timed(wanted, recording.rate)
    # A program that gives a spec gets what the library gives for it, with nothing added from the file.
    verbatim = as_json and model_options.spec is not None
    if wanted.complex and not verbatim:
        wanted = filled_in(wanted, {"rate": recording.rate})  # For notices in hertz.
    drawn = []
    with recording, ExitStack() as files:
        writers = {
            kind: files.enter_context(signal_file(kind, path, recording)) for kind, path in signals.items()
        }
        with explaining(explain), progress_bar("Filtering", len(recording)) as advance:
            online = st.create(wanted, warm)
            for u, y in recording.blocks(STEP):
                guess = online.update(u, y)
                for kind, write in writers.items():
                    write(guess if kind == "predicted" else np.where(np.isfinite(y), y, np.nan) - guess)
                if plot:
                    drawn.append((y, guess))
                advance(online.samples)
    learnt = online.model()
    if late := online.notices.get("falling_behind"):
        say_notices({"falling_behind": late})
    model = learnt.labelled(**labels_in(recording))
    if out:
        save_model(model, out)
    if verbatim:
        print_model(
            learnt.labelled(**merged(file_options.labels(wanted.inputs), labels_in(learnt.spec))), True
        )
    else:
        print_model(model, as_json, rate_caveats(recording))
    if plot:
        from .plots import save_run_plot

        save_run_plot(plot, model, *np.hstack(drawn))
