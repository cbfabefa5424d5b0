"""The report of a check."""

from sparsetap import Model
from sparsetap.recordings import OpenRecording

from ..file_options import rate_caveats
from ..model_report import duration, print_summary, say_notices
from ..terminal import show
from .scores import Scores


def print_check(model: Model, scores: Scores, recording: OpenRecording, *, borrowed_rate: bool) -> None:
    """With `borrowed_rate`, the model had no rate of its own, and has the recording's if that has one."""
    caveats = rate_caveats(recording) if borrowed_rate else []
    if borrowed_rate and recording.rate:
        caveats.append(
            f"The model states no rate, and is taken to be for this recording's {recording.rate:g} Hz."
        )
    print_summary(model, caveats)
    say_notices(model.notices)
    unit = "".join(f" {unit}" for unit in recording.units[-1:] if unit)
    show("")
    show(f"Root mean square error, on {scores.scored:,} of {len(scores.y):,} samples", "bold")
    learnt = f"; {model.residual:.4g} when the model was learnt" * (model.residual > 0)
    show(
        f"  one-step  {scores.one_step:.4g}{unit}  (repeating the last reading gives {scores.persistence:.4g}{learnt})"
    )
    if scores.diverged is None:
        share = 100 * scores.free_run / scores.spread
        show(
            f"  free-run  {scores.free_run:.4g}{unit}  "
            f"({share:.3g}% of the output's standard deviation, {scores.spread:.4g})"
        )
    else:
        show(f"  free-run  diverges after {duration(scores.diverged, model.spec.rate)}")
    show(verdict(model, scores), "bold" if scores.verdict == "good" else "yellow")


def verdict(model: Model, scores: Scores) -> str:
    if scores.verdict == "diverges":
        return "Diverges: the model is unstable for this input, and serves only for short predictions."
    source, error = (
        ("the input alone", scores.free_run) if model.spec.inputs else ("its past", scores.one_step)
    )
    if error >= scores.spread:
        return f"Poor: from {source}, the model predicts the output no better than a constant does."
    explained = 1 - (error / scores.spread) ** 2
    return f"{scores.verdict.capitalize()}: from {source}, the model explains {explained:.2%} of the output's variance."
