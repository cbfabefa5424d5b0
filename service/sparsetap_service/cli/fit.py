"""`sparsetap fit`: a validated sparse model of a recording."""

import functools
import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated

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
    import sparsetap as st
    from sparsetap.labels import SAME_RATE, filled_in

    from .fit_report import Diagnostics, print_fit

    rbf = None if centres is None else {"centres": centres}
    wanted = model_options.build_spec(file_options.u, rbf=rbf)
    options.check_plot(plot)
    check_destinations({"--out": out, "--plot": plot}, (file, y_file, *(also or ())))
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
        for other in also or ()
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
        explaining(explain),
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
    if out:
        save_model(result.model, out)
    diagnostics = functools.cache(lambda: Diagnostics(result, recordings))
    if as_json:
        print(json.dumps(result.model.to_dict() | evidence(result)))
        say_notices(result.model.notices)
    else:
        print_fit(result, diagnostics(), rate_caveats(first), automatic=getattr(wanted, "auto", False))
    if plot:
        from .plots import save_fit_plot

        save_fit_plot(plot, result, diagnostics())
