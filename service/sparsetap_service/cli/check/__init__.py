"""`sparsetap check`: a saved model on another recording."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from .. import options
from ..destinations import check_destinations
from ..file_options import FileOptions, with_file_options
from ..label_options import labels_in, rates_differ
from ..model_files import read_model
from ..model_report import say_notices
from ..terminal import say


@with_file_options
def check(
    model_file: options.ModelFile,
    file: options.File,
    y_file: options.YFile = None,
    *,
    file_options: FileOptions,
    keep_wild: options.KeepWild = False,
    as_json: Annotated[bool, Option("--json", help="Print the errors as JSON, and nothing else.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the measured and the simulated output.")
    ] = None,
) -> None:
    """Validate a saved model on another recording, without changing it."""
    from sparsetap.batch.screening import differences, note_on, screened

    from .report import print_check
    from .scores import score

    options.check_plot(plot)
    check_destinations({"--plot": plot}, (model_file, file, y_file))
    saved = read_model(model_file)
    expected = labels_in(saved.spec)
    with file_options.open(
        file, y_file, saved.spec.inputs, like=expected, complex=saved.spec.complex
    ) as opened:
        if rates_differ(labels_in(opened), expected):
            raise ValueError(
                f"the model holds only at {saved.spec.rate:g} Hz; give --resample {saved.spec.rate:g} or, if the "
                "file's rate is wrong, --sample-rate"
            )
        recording = opened.whole()
    model, given = saved.labelled(**labels_in(recording) | expected), (recording.u, recording.y)
    kept = given if keep_wild else screened(given, model.spec)
    scores = score(model, *kept)
    notes = [*note_on([differences(given, kept)]), *scores.notes]
    if as_json:
        unit = "".join(recording.units[-1:]) or None
        print(json.dumps(scores.to_dict() | {"unit": unit, "notes": [*recording.notices, *notes]}))
        say_notices(model.notices)
    else:
        print_check(model, scores, opened, borrowed_rate=not saved.spec.rate)
    for note in notes:
        say(f"note: {note}", "yellow")
    if plot:
        from ..plots import save_check_plot

        save_check_plot(plot, model, scores)
