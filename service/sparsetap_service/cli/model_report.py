"""A model, printed for a person or for a program."""

import math
import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from .terminal import say, show, stdout, visible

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


def health_line(model: "Model") -> str:
    return (
        f"{model.health.replace('_', ' ')} after {model.samples:,} samples: "
        f"fit {model.fit:.1%}{fit_caveat(model)}, residual {model.residual:.3g}"
    )


def key_figures(model: "Model") -> str:
    """The first input's summary in a few words, for a line among many."""
    if not model.spec.inputs or not model.terms.keys() - {"1"}:
        return ""
    found, rate = model.summary(1), model.spec.rate
    parts = []
    if found["gain"] is not None:
        parts.append(f"gain {found['gain']:.3g} {found['units']['gain'] or ''}".strip())
    times = {"delay" if found["arrivals"] else "dead time": found["delay"]}
    times["time constant"] = next(iter(found["time_constants"]), None)
    parts += [
        f"{name} {duration(time * (rate or 1), rate)}" for name, time in times.items() if time is not None
    ]
    parts += [
        f"resonance {mode['frequency']:.4g} {found['units']['frequency']}" for mode in found["resonances"][:1]
    ]
    source = "".join(model.spec.names[:1]) or "u1"
    return f"{source}: " * (model.spec.inputs > 1) + ", ".join(parts)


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


def duration(samples: float, rate: float | None) -> str:
    if not rate:
        return f"{round(samples, 2):,.10g} samples"
    seconds = samples / rate
    return f"{1000 * seconds:.4g} ms" if 0 < seconds < 1 else f"{float(f'{seconds:.4g}'):,.10g} s"


def has_short_equation(model: "Model") -> bool:
    return len(model.terms.keys() - {"1"}) <= (MAX_ROWS if model.spec.kind == "fir" else DENSE)


def equation(model: "Model") -> str:
    """The model in a line or a few: its equation or, if that is too long to read, where its response lies."""
    if has_short_equation(model):
        return model.equation()
    if model.spec.kind != "fir":
        return f"An equation of {len(model.terms):,} terms."
    coef, first = model.coef, model.spec.lags.start
    peak = int(abs(coef).argmax())
    energy = ((coef / coef[peak]) ** 2).cumsum()
    lags = first + peak, *(first + energy.searchsorted([0.005 * energy[-1], 0.995 * energy[-1]]))
    largest, start, end = (duration(lag, model.spec.rate) for lag in lags)
    return (
        f"A {'dense ' * is_dense(model)}response of {(coef != 0).sum():,} taps: the largest is at a lag of "
        f"{largest}, and 99% of the energy is from {start} to {end}."
    )


def print_settings(model: "Model", *, forgets: bool = True) -> None:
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
    show(f"Settings: {' '.join(options)}")
    if model.clock_drift:
        show(f"Clock drift: {1e6 * model.clock_drift:+.3g} parts a million")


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


def print_model(model: "Model", as_json: bool, caveats: Sequence[str] = ()) -> None:
    if as_json:
        print(model.to_json())
        say_notices(model.notices)
        return
    print_summary(model, caveats)
    show(health_line(model))
    say_notices(model.notices)
    show("")
    show(equation(model))
    print_settings(model)
    print_terms(model)


def print_summary(model: "Model", caveats: Sequence[str] = ()) -> None:
    """Gain, dead time and the rest, with whatever must be known before they are trusted."""
    for line in model.describe():
        show(line, "bold")
    for line in (*caveats, *filter(None, [ADVICE.get(model.health)])):
        show(line, "yellow")


def print_terms(model: "Model") -> None:
    # The constant is in other units than the rest, so its size does not rank it.
    ranked = sorted(model.terms, key=lambda name: (name == "1", -abs(model.terms[name])))
    if not ranked:
        show("No term stands out from the noise.")
        return
    table = Table("term", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("coefficient", justify="right")
    table.add_column("standard error", justify="right")
    for name in ranked[:MAX_ROWS]:
        table.add_row(
            name, f"{model.terms[name]:+#.5g}", f"{model.errors[name]:.2g}" if name in model.errors else ""
        )
    stdout.print()
    stdout.print(table)
    if len(ranked) > MAX_ROWS:
        show(f"and {len(ranked) - MAX_ROWS:,} more; --json prints them all", "dim")
