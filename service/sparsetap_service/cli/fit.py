"""`sparsetap fit`: a validated sparse model of a recording."""

import json
import warnings
from pathlib import Path
from typing import Annotated

from typer import Option

from ..fits.evidence import evidence
from . import options
from .file_options import FileOptions, with_file_options
from .model_options import ModelOptions, with_model_options
from .model_report import say_notices
from .terminal import say, share_bar


@with_file_options
@with_model_options(without=("forgetting", "least_change", "warm_start"))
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
    keep_wild: Annotated[
        bool, Option("--keep-wild", help="Fit spikes and error codes too, instead of leaving them out.")
    ] = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the model: as CSV if the name ends so, else JSON.")
    ] = None,
    as_json: options.AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the fit, the residuals and the path.")
    ] = None,
) -> None:
    """Fit a model to a whole recording, and report how good it is."""
    import sparsetap as st
    from sparsetap.labels import SAME_RATE

    from .fit_report import Diagnostics, print_fit

    rbf = None if centres is None else {"centres": centres}
    wanted = model_options.build_spec(file_options.u, rbf=rbf)
    if out and (
        out.is_dir()
        or not out.parent.is_dir()
        or any(out.exists() and out.samefile(f) for f in (file, y_file, *(also or ())) if f and f.exists())
    ):
        raise ValueError(f"--out {out}: give a file in a folder that exists, and not one of the recordings")
    plotting = options.plotting(plot) if plot else None
    wanted, first = file_options.open_for(wanted, file, y_file)
    recordings = []
    for opened in (first, *(file_options.open(other, None, wanted.inputs) for other in also or ())):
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
            wanted,
            [r.u for r in recordings],
            [r.y for r in recordings],
            method,
            advance,
            screen=not keep_wild,
        )
    for note in (*["The solver did not converge."] * (not result.converged), *result.notes):
        say(f"note: {note}", "yellow")
    if out:
        out.write_text(
            result.model.to_csv() if out.suffix.lower() == ".csv" else result.model.to_json() + "\n"
        )
        say(f"wrote {out}", "dim")
    if as_json:
        print(json.dumps(result.model.to_dict() | evidence(result)))
    else:
        print_fit(result, Diagnostics(result, recordings), automatic=getattr(wanted, "auto", False))
    say_notices(result.model.notices)
    if plot and plotting:
        plotting.save_fit_plot(plot, result, Diagnostics(result, recordings))
        say(f"wrote {plot}", "dim")
