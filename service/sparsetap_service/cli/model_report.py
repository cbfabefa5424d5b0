"""A model, printed for a person or for a program."""

import cmath
import json
import math
import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from .terminal import say, show, stdout, visible

if TYPE_CHECKING:
    from sparsetap import Model, NarmaxSpec
    from sparsetap.arrays import Values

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
    if model.carrier_offset:
        parts.append(f"carrier offset {found['carrier_offset']:.4g} {found['units']['frequency']}")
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
    """Whether any input's response is."""
    return model.spec.kind == "fir" and bool(((model.coef != 0).sum(axis=-1) > DENSE).any())


def duration(samples: float, rate: float | None) -> str:
    if not rate:
        return f"{round(samples, 2):,.10g} samples"
    seconds = samples / rate
    if 0 < seconds < 1e-5:
        return f"{1e6 * seconds:.4g} µs"
    return f"{1000 * seconds:.4g} ms" if 0 < seconds < 1 else f"{float(f'{seconds:.4g}'):,.10g} s"


def has_short_equation(model: "Model") -> bool:
    return len(model.terms.keys() - {"1"}) <= (MAX_ROWS if model.spec.kind == "fir" else DENSE)


def equation(model: "Model") -> str:
    """The model in a line or a few: its equation or, if that is too long to read, where its response lies."""
    from sparsetap.export.equation import labels

    if has_short_equation(model):
        return model.equation()
    if model.spec.kind != "fir":
        return f"An equation of {len(model.terms):,} terms."
    spec = model.spec
    if spec.inputs == 1:
        return f"A {_extent(model.coef, spec.delays[0], spec.rate)}"
    return " ".join(
        f"From {name}, " + (f"a {_extent(coef, first, spec.rate)}" if coef.any() else "no response.")
        for name, coef, first in zip(labels(spec), model.coef, spec.delays, strict=False)
    )


def _extent(coef: "Values", first: int, rate: float | None) -> str:
    sizes, count = abs(coef), (coef != 0).sum()
    peak = int(sizes.argmax())
    energy = ((sizes / sizes[peak]) ** 2).cumsum()
    lags = first + peak, *(first + energy.searchsorted([0.005 * energy[-1], 0.995 * energy[-1]]))
    largest, start, end = (duration(lag, rate) for lag in lags)
    return (
        f"{'dense ' * bool(count > DENSE)}response of {count:,} tap{'s' * bool(count > 1)}: the largest is at a lag "
        f"of {largest}, and 99% of the energy is from {start} to {end}."
    )


def print_settings(model: "Model", *, forgets: bool = True) -> None:
    """The model's settings, as the options that pin them."""
    spec = model.spec
    window = [f"--forgetting {_forgetting(spec.forgetting)}"] * forgets
    if spec.kind == "fir":
        delay, ratio = _for_each_input(spec.delay), _for_each_input(spec.noise_ratio)
        options = [f"--delay {delay}", f"--taps {spec.taps}", *window, f"--noise-ratio {ratio}"]
    else:
        options = [*_plant_options(spec), *window]
    show(f"Settings: {' '.join(options)}")
    if model.clock_drift:
        show(f"Clock drift: {1e6 * model.clock_drift:+.3g} parts a million")


def _for_each_input(setting: object) -> str:
    if isinstance(setting, tuple):
        return ",".join(map(_for_each_input, setting))
    return f"{setting:.3g}" if isinstance(setting, float) else "null" if setting is None else str(setting)


def _plant_options(spec: "NarmaxSpec") -> list[str]:
    from sparsetap.specs import OF_COMPLEX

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
    if spec.complex and (fields := spec.model_dump(include={*OF_COMPLEX})):
        fields = {"kind": "narmax", "complex": True} | fields
        options.append(f"--spec {shlex.quote(json.dumps(fields, separators=(',', ':')))}")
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
    for title in (
        *(["magnitude", "phase (degrees)"] if model.spec.complex else ["coefficient"]),
        "standard error",
    ):
        table.add_column(title, justify="right")
    for name in ranked[:MAX_ROWS]:
        value, error = model.terms[name], f"{model.errors[name]:.2g}" if name in model.errors else ""
        if model.spec.complex:
            table.add_row(name, f"{abs(value):#.5g}", f"{math.degrees(cmath.phase(value)):+.2f}", error)
        else:
            table.add_row(name, f"{value:+#.5g}", error)
    stdout.print()
    stdout.print(table)
    if len(ranked) > MAX_ROWS:
        show(f"and {len(ranked) - MAX_ROWS:,} more; --json prints them all", "dim")
