"""`sparsetap fit`: a validated sparse model of a recording."""

import functools
import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..fits.evidence import evidence
from . import options
from .destinations import check_destinations
from .file_options import FileOptions, rate_caveats, with_file_options
from .label_options import labels_in
from .model_files import save_model
from .model_options import ModelOptions, with_model_options
from .model_report import say_notices
from .terminal import explaining, say, share_bar

if TYPE_CHECKING:
    from sparsetap.batch import Fit
    from sparsetap.recordings import Recording
    from sparsetap.specs import AnySpec


@with_file_options
@with_model_options(without=("forgetting", "least_change", "realtime", "warm_start"))
def fit(
    file: options.File,
    y_file: options.YFile = None,
    also: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Another recording to fit with it. Repeatable.")
    ] = None,
    *,
    model_options: ModelOptions,
    centres: Annotated[int | None, Option(metavar="N", help="Add this many Gaussian terms.")] = None,
    file_options: FileOptions,
    method: Annotated[
        str, Option(metavar="M", help="auto, lasso-path, els, loo-cd, pofr, sal or tls.")
    ] = "auto",
    keep_wild: options.KeepWild = False,
    out: options.Out = None,
    as_json: options.AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the responses, the fit and the residuals.")
    ] = None,
    explain: options.Explain = False,
) -> None:
    """Fit a model to a whole recording, and report how good it is."""
    from sparsetap import Models

    from .fit_report import Diagnostics, print_fit, print_modes

    rbf = None if centres is None else {"centres": centres}
    wanted = model_options.build_spec(file_options.u, rbf=rbf)
    options.check_plot(plot)
    outputs = [replace(file_options, y=[name]) for name in file_options.y or ()] or [file_options]
    outs, plots = (_numbered(path, len(outputs)) for path in (out, plot))
    for own_out, own_plot in zip(outs, plots, strict=True):
        check_destinations({"--out": own_out, "--plot": own_plot}, (file, y_file, *(also or ())))
    results = []
    for reading, own_out, own_plot in zip(outputs, outs, plots, strict=True):
        with explaining(explain):
            result, recordings, caveats = _identified(
                wanted, reading, file, y_file, also or [], method, keep_wild
            )
        results.append(result)
        if own_out:
            save_model(result.model, own_out)
        diagnostics = functools.cache(functools.partial(Diagnostics, result, recordings))
        if as_json:
            say_notices(result.model.notices)
        else:
            print_fit(result, diagnostics(), caveats, automatic=getattr(wanted, "auto", False))
        if own_plot:
            from .plots import save_fit_plot

            save_fit_plot(own_plot, result, diagnostics())
    if as_json:
        each = [result.model.to_dict() | evidence(result) for result in results]
        print(json.dumps({"outputs": each} if len(each) > 1 else each[0]))
    elif len(results) > 1:
        print_modes(Models(result.model for result in results))


def _numbered(path: Path | None, count: int) -> list[Path | None]:
    """A file for each output."""
    return [
        path.with_stem(f"{path.stem}-{number + 1}") if path and count > 1 else path for number in range(count)
    ]


def _identified(
    wanted: "AnySpec",
    file_options: FileOptions,
    file: Path,
    y_file: Path | None,
    also: list[Path],
    method: str,
    keep_wild: bool,
) -> tuple["Fit", list["Recording"], list[str]]:
    """The fit of one output, its recordings, and what to say of their rate."""
    import sparsetap as st
    from sparsetap.labels import SAME_RATE, filled_in

    wanted, first = file_options.open_for(wanted, file, y_file)
    labels, recordings = labels_in(first), []
    others = (
        file_options.open(
            other,
            None,
            wanted.inputs,
            stated=labels_in(wanted),
            like=labels,
            whose=file.name,
            complex=wanted.complex,
        )
        for other in also
    )
    for opened in (first, *others):
        with opened:
            recordings.append(opened.whole())
    rates = [recording.rate for recording in recordings if recording.rate]
    if rates and max(rates) > (1 + SAME_RATE) * min(rates):
        raise ValueError(
            f"the recordings are sampled at {min(rates):g} Hz and {max(rates):g} Hz; "
            f"choose one rate, as with --resample {min(rates):g}"
        )
    with (
        share_bar() as advance,
        warnings.catch_warnings(action="ignore", category=st.batch.ConvergenceWarning),
    ):
        result = st.batch.identify(
            filled_in(wanted, {"rate": first.rate}) if wanted.complex else wanted,  # For notices in hertz.
            [r.u for r in recordings],
            [r.y for r in recordings],
            method,
            advance,
            screen=not keep_wild,
        )
    result = replace(result, model=result.model.labelled(**labels))
    for note in (*["The solver did not converge."] * (not result.converged), *result.notes):
        say(f"note: {note}", "yellow")
    return result, recordings, rate_caveats(first)
