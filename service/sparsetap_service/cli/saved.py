"""`sparsetap show` and `export`: a saved model, for a person or for another tool."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from . import options, terminal
from .destinations import check_destinations
from .label_options import LabelOptions, labels_in, merged, with_label_options
from .model_files import read_model, save_model, save_sound, save_text
from .model_report import print_model, say_notices
from .tables import csv_heading, csv_rows, with_unit

if TYPE_CHECKING:
    from sparsetap import Model

RESPONSES = ("step", "impulse", "frequency")
NO_RATE = "The model states no rate; --sample-rate gives these figures in seconds and hertz."


@with_label_options
def show(
    model_files: Annotated[
        list[Path], Argument(metavar="MODEL...", help="A model's JSON, or several to compare.")
    ],
    *,
    label_options: LabelOptions,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON for each input's summary.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the step, impulse and frequency responses.")
    ] = None,
) -> None:
    """Print a saved model's gain, dead time, time constants and equation."""
    options.check_plot(plot)
    check_destinations({"--plot": plot}, model_files)
    models = {str(path): _labelled(path, label_options) for path in model_files}
    for number, (name, model) in enumerate(models.items()):
        if as_json:
            for each in range(1, model.spec.inputs + 1) or [None]:
                print(json.dumps({"model": name} | model.summary(each)))
            say_notices(model.notices)
            continue
        for line in [""] * bool(number) + [f"{name}:"] * (len(models) > 1):
            terminal.show(line, "underline")
        print_model(model, False, [NO_RATE] * (not model.spec.rate))
    if plot:
        from .plots import save_models_plot

        save_models_plot(plot, models)


@with_label_options
def export(
    model_file: options.ModelFile,
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="Its name says the format: .c, .csv, .json or, for an impulse, .wav."),
    ],
    *,
    response: Annotated[
        str | None,
        Option(metavar="KIND", help="Write the step, impulse or frequency response as CSV, not the terms."),
    ] = None,
    number: Annotated[
        int | None, Option("--input", metavar="N", help="Whose response, if there are several inputs.")
    ] = None,
    label_options: LabelOptions,
) -> None:
    """Write a saved model as C, or its terms or a response as CSV."""
    if response not in (None, *RESPONSES):
        raise ValueError(f'--response is step, impulse or frequency, not "{response}"')
    if number is not None and response is None:
        raise ValueError("--input chooses a response, so it needs --response")
    is_sound = response == "impulse" and file.suffix.lower() == ".wav"
    if not is_sound and file.suffix.lower() not in ((".csv",) if response else (".c", ".csv", ".json")):
        raise ValueError(f"{file}: end the name with {'.csv' if response else '.c, .csv or .json'}")
    check_destinations({"FILE": file}, [model_file])
    model = _labelled(model_file, label_options)
    if is_sound:
        save_sound(model.impulse_response(number).value, model.spec.rate, file)
    elif response:
        save_text(_response_csv(model, response, number), file)
    else:
        save_model(model, file)
    say_notices(model.notices)


def _labelled(path: Path, label_options: LabelOptions) -> "Model":
    model = read_model(path)
    return model.labelled(**merged(label_options.labels(model.spec.inputs), labels_in(model.spec)))


def _response_csv(model: "Model", kind: str, number: int | None) -> str:
    units = model.summary(number)["units"]
    if kind == "frequency":
        found = model.frequency_response(number)
        columns = {with_unit("frequency", units["frequency"]): found.frequency}
        for name, unit in (("magnitude", units["gain"]), ("phase", "rad")):
            for edge in (name, f"{name}_low", f"{name}_high"):
                columns[with_unit(edge, unit)] = getattr(found, edge)
    else:
        time, *values = model.step_response(number) if kind == "step" else model.impulse_response(number)
        columns = {with_unit("time", units["time"]): time}
        for name, value in zip((f"{kind} response", "low", "high"), values, strict=True):
            parts = (
                {f"{name} I": value.real, f"{name} Q": value.imag} if model.spec.complex else {name: value}
            )
            columns |= {with_unit(title, units["gain"]): part for title, part in parts.items()}
    return csv_heading(*columns) + csv_rows(*columns.values())
