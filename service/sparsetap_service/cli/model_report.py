"""A model, printed for a person or for a program."""

import math
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from .terminal import say, visible

if TYPE_CHECKING:
    from sparsetap import Model, NarmaxSpec

MAX_ROWS = 20
"""Terms that fit on one screen."""
DENSE = 128
"""With more taps than this, a response is summed up and drawn as a line."""

ADVICE = {
    "warming_up": "Too few samples so far to trust these terms.",
    "not_excited": "The input has lately been too quiet to learn from.",
    "poor_fit": "The model explains little of the recent output. Check the columns, and any sizes that were given.",
}


def summary(model: "Model") -> str:
    return (
        f"{model.health.replace('_', ' ')} after {model.samples:,} samples: "
        f"fit {model.fit:.1%}{fit_caveat(model)}, residual {model.residual:.3g}"
    )


def fit_caveat(model: "Model") -> str:
    """An output's own past can predict it well, whatever the input does."""
    return " (none of it from the input)" * ("no_effect" in model.notices)


def notice_lines(notices: Mapping[str, str]) -> list[str]:
    return [visible(f"notice ({code}): {sentence}") for code, sentence in notices.items()]


def say_notices(notices: Mapping[str, str]) -> None:
    for line in notice_lines(notices):
        say(line, "yellow")


def is_dense(model: "Model") -> bool:
    return model.spec.kind == "fir" and len(model.terms.keys() - {"1"}) > DENSE


def equation(model: "Model") -> str:
    """The model in a line or a few: its equation or, if it is dense, where its response lies."""
    if not is_dense(model) or model.spec.kind != "fir":
        return str(model)
    coef, first = model.coef, model.spec.lags.start
    peak = int(abs(coef).argmax())
    energy = ((coef / coef[peak]) ** 2).cumsum()
    start, end = first + energy.searchsorted([0.005 * energy[-1], 0.995 * energy[-1]])
    return (
        f"A dense response of {(coef != 0).sum():,} taps: the largest is at lag {first + peak:,}, "
        f"and 99% of the energy is in lags {start:,} to {end:,}."
    )


def print_settings(console: Console, model: "Model", *, forgets: bool = True) -> None:
    """The model's settings, as the options that pin them."""
    spec = model.spec
    window = [f"--forgetting {_forgetting(spec.forgetting)}"] * forgets
    if spec.kind == "fir":
        ratio = (
            f"{spec.noise_ratio:.3g}" if isinstance(spec.noise_ratio, float) else spec.noise_ratio or "null"
        )
        options = [f"--delay {spec.delay}", f"--taps {spec.taps}", *window, f"--noise-ratio {ratio}"]
    else:
        options = [*_plant_options(spec), *window]
    console.print("Settings:", *options, soft_wrap=True)
    if model.clock_drift:
        console.print(f"Clock drift: {1e6 * model.clock_drift:+.3g} parts a million")


def _plant_options(spec: "NarmaxSpec") -> list[str]:
    y, *inputs, e = map(_lags, spec.lags)
    options = [f"--y-lags {y}"]
    if inputs:
        options.append(f"--u-lags {inputs[0] if len(set(inputs)) == 1 else '/'.join(inputs)}")
    options += [f"--e-lags {e}", f"--degree {spec.degree}"]
    options += [f"--shape {shlex.quote(shape)}" for shape in spec.shapes]
    if spec.limits != (None, None):
        options.append("--limits " + ",".join("" if limit is None else repr(limit) for limit in spec.limits))
    if spec.rbf:
        options.append(f"--centres {spec.rbf.count}")
    return options


def _lags(lags: tuple[int, ...]) -> str:
    """A count if they run from 1, and otherwise a list, which needs a comma even for one lag."""
    if lags == tuple(range(1, len(lags) + 1)):
        return str(len(lags))
    return ",".join(map(str, lags)) + "," * (len(lags) == 1)


def _forgetting(value: float | str) -> str:
    """With three digits of its distance from 1, which is what sets the window."""
    if isinstance(value, str) or value == 1:
        return str(value)
    return str(round(value, 2 - math.floor(math.log10(1 - value))) or value)


def print_model(model: "Model", as_json: bool) -> None:
    if as_json:
        print(model.to_json())
    else:
        _print_report(model)
    say_notices(model.notices)


def _print_report(model: "Model") -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(summary(model), style="bold", soft_wrap=True)
    if model.health in ADVICE:
        console.print(ADVICE[model.health], style="yellow", soft_wrap=True)
    print_settings(console, model)
    if is_dense(model):
        console.print(equation(model), soft_wrap=True)
    print_terms(console, model)


def print_terms(console: Console, model: "Model") -> None:
    # The constant is in other units than the rest, so its size does not rank it.
    ranked = sorted(model.terms, key=lambda name: (name == "1", -abs(model.terms[name])))
    if not ranked:
        console.print("No term stands out from the noise.")
        return
    table = Table("term", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("coefficient", justify="right")
    table.add_column("standard error", justify="right")
    for name in ranked[:MAX_ROWS]:
        table.add_row(
            name, f"{model.terms[name]:+#.5g}", f"{model.errors[name]:.2g}" if name in model.errors else ""
        )
    console.print()
    console.print(table)
    if len(ranked) > MAX_ROWS:
        console.print(f"and {len(ranked) - MAX_ROWS:,} more; --json prints them all", style="dim")
