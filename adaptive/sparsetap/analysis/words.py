"""A summary in words, a line for each figure."""

import math
from collections.abc import Iterator
from typing import Any

from ..export.equation import labels, printable
from ..specs import FirSpec, NarmaxSpec, signal_names
from .linearisation import Parts
from .summary import summarise

SHORT_TIMES = ((1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms"))
"""For the delays of a complex model, which is most often a radio's."""
INVERTED = "0, since only the input's conjugate acts, as when I and Q are swapped or a spectrum is inverted"


def describe(model: Parts) -> list[str]:
    spec, lines = model.spec, []
    *inputs, output = labels(spec)
    summaries = [summarise(model, number + 1) for number in range(spec.inputs)] or [summarise(model, None)]
    for name, symbol, summary in zip(inputs or [""], signal_names(spec.inputs)[1:], summaries, strict=False):
        path = f" from {name} to {output}" if name else f" of {output}"
        path *= spec.inputs > 1 or any(spec.names)
        imaged = any(term.startswith(f"conj({symbol}[") for term in model.terms)
        lines += [f"{title}{path}: {text}" for title, text in _figures(summary, imaged)]
    if model.carrier_offset:
        offset = measure(summaries[0]["carrier_offset"], None, summaries[0]["units"]["frequency"])
        lines.insert(0, f"Carrier offset: {offset}; the phases are those at the last sample")
    if point := summaries[0]["operating_point"]:
        lines.append(_operating_point(spec, [*point["u"], point["y"]], bool(model.means)))
    return lines or ["The model has no gain, time constant or resonance to report"]


def measure(value: float, error: float | None, unit: str = "") -> str:
    """Such as "12.50 ± 0.14 s": the error to two digits, and the value to the same place."""
    if not error:
        text = f"{value:.5g}"
    else:
        place = math.floor(math.log10(error)) - 1
        size = math.floor(math.log10(max(abs(value), error)))
        if -5 < size < 7 and size - place < 7:
            text = " ± ".join(f"{round(part, -place) + 0.0:.{max(-place, 0)}f}" for part in (value, error))
        else:
            text = f"{value:.{min(size - place + 1, 7)}g} ± {error:.2g}"
    return f"{text} {printable(unit)}".rstrip()


def _figures(summary: dict[str, Any], imaged: bool) -> Iterator[tuple[str, str]]:
    """`imaged` says that the model has terms in this input's conjugate."""
    errors, units = summary["errors"], summary["units"]

    def said(figures: dict[str, Any], name: str, unit: str = "") -> str:
        value = figures[name]
        if value is None:
            return "unknown"
        error = figures["errors"][name]
        if unit == "s" and "phase" in summary:
            scale, unit = next(
                (pair for pair in SHORT_TIMES if max(value, error or 0) < pair[0] * 1e3), (1, "s")
            )
            value, error = value / scale, error and error / scale
        return measure(value, error, unit)

    def with_phase(figures: dict[str, Any], name: str, unit: str) -> str:
        if figures.get("phase") is None:
            return said(figures, name, unit)
        error = figures["errors"]["phase"]
        phase = measure(round(math.degrees(figures["phase"]), 9) + 0.0, error and math.degrees(error))
        return f"{said(figures, name, unit)}, phase {phase} degrees"

    if summary["stability"] == "unstable":
        yield "Gain", "none, since the model is unstable"
    elif summary["stability"] == "integrating":
        yield "Gain", "none, since the model integrates, or settles too slowly to tell"
    elif summary["gain"] == 0 and summary["delay"] is None:
        yield "Gain", INVERTED if imaged else "0, since the model does not respond to this input"
    elif summary["gain"] is not None:
        doubt = ", which is in doubt, since the model also follows a drift of the output" * summary["drift"]
        title = "Gain at 0 Hz" if "phase" in summary else "Gain"
        yield title, with_phase(summary, "gain", units["gain"]) + doubt
    if summary["ramp"] is not None:
        each = "a second" if units["time"] == "s" else "a sample"
        yield "Integrating gain", with_phase(summary, "ramp", f"{units['gain']} {each}".strip())
    if summary["delay"] is not None:
        yield "Delay" if summary["arrivals"] else "Dead time", said(summary, "delay", units["time"])
    if summary.get("delay_spread"):
        yield "Delay spread", said(summary, "delay_spread", units["time"])
    if summary.get("image_rejection") is not None:
        yield "Image rejection", said(summary, "image_rejection", "dB")
    for value, error in zip(summary["time_constants"], errors["time_constants"], strict=True):
        yield "Time constant", measure(value, error, units["time"])
    for mode in summary["resonances"]:
        yield "Resonance", f"{said(mode, 'frequency', units['frequency'])}, damping {said(mode, 'damping')}"
    for echo in summary["arrivals"]:
        yield (
            "Arrival",
            f"{said(echo, 'delay', units['time'])}, gain {with_phase(echo, 'gain', units['gain'])}",
        )


def _operating_point(spec: FirSpec | NarmaxSpec, levels: list[Any], recorded: bool) -> str:
    units = spec.units or [""] * len(levels)
    point = ", ".join(
        f"{name} = {_level(level)} {printable(unit)}".rstrip()
        for name, level, unit in zip(labels(spec), levels, units, strict=True)
    )
    doubt = "" if recorded else "; it does not record where it was fitted"
    if spec.complex:
        return f"The model is nonlinear, and these figures are for small signals about {point}"
    return f"The model is nonlinear, and these figures hold near {point}{doubt}"


def _level(level: float | list[float] | None) -> str:
    if isinstance(level, list):
        return f"{complex(*level):.3g}" if any(level) else "0"
    return "unknown" if level is None else f"{level:.5g}"
