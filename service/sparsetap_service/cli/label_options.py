"""The signals' rate, names and units: the options that give them, and which source of them wins."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from .groups import grouped

Labels = dict[str, Any]
"""A spec's `rate`, `names` and `units`, where they are known."""


@dataclass(frozen=True)
class LabelOptions:
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="The signals' samples a second, whatever the file says.")
    ] = None
    u_name: Annotated[
        list[str] | None, Option(metavar="TEXT", help="What to call the input. Once for each.")
    ] = None
    y_name: Annotated[str | None, Option(metavar="TEXT", help="What to call the output.")] = None
    u_unit: Annotated[list[str] | None, Option(metavar="TEXT", help="The input's unit. Once for each.")] = (
        None
    )
    y_unit: Annotated[str | None, Option(metavar="TEXT", help="The output's unit.")] = None

    def __post_init__(self) -> None:
        from sparsetap.specs import MAX_NAME

        if self.sample_rate is not None and not 1e-100 <= self.sample_rate <= 1e100:
            raise ValueError(f"--sample-rate must be a finite number above 0, not {self.sample_rate:g}")
        texts = (*(self.u_name or ()), *(self.u_unit or ()), self.y_name or "", self.y_unit or "")
        if any(len(text) > MAX_NAME or not text.isprintable() for text in texts):
            raise ValueError(f"a name or a unit is at most {MAX_NAME} printable characters")

    def labels(self, inputs: int) -> Labels:
        given: Labels = {"rate": self.sample_rate}
        for field, of_u, of_y in (("names", self.u_name, self.y_name), ("units", self.u_unit, self.y_unit)):
            if of_u and len(of_u) != inputs:
                raise ValueError(
                    f"--u-{field[:-1]} is given {len(of_u)} time(s), and there are {inputs} input(s)"
                )
            given[field] = (*(of_u or [""] * inputs), of_y or "")
        return merged(given)


with_label_options = grouped(LabelOptions, "label_options")


def labels_in(holder: Any) -> Labels:
    """Those of a spec or of a recording."""
    return merged({"rate": holder.rate, "names": holder.names, "units": holder.units})


def merged(*sources: Labels) -> Labels:
    """The rate, and each signal's name and unit, from the first of `sources` that has it."""
    found: Labels = {}
    if rates := [source["rate"] for source in sources if source.get("rate")]:
        found["rate"] = rates[0]
    for field in ("names", "units"):
        if given := [source[field] for source in sources if any(source.get(field, ()))]:
            found[field] = tuple(next(filter(None, texts), "") for texts in zip(*given, strict=True))
    return found


def rates_differ(one: Labels, other: Labels) -> bool:
    from sparsetap.labels import SAME_RATE

    return (
        "rate" in one and "rate" in other and not math.isclose(one["rate"], other["rate"], rel_tol=SAME_RATE)
    )


def disagreements(found: Labels, expected: Labels, whose: str) -> list[str]:
    """How a recording's labels differ from those of what it is used with, such as "the model"."""
    from sparsetap.recordings.table import folded
    from sparsetap.specs import signal_names

    notes = []
    if rates_differ(found, expected):
        notes.append(
            f"the recording is sampled at {found['rate']:g} Hz and {whose} at {expected['rate']:g} Hz; "
            f"lags count samples, so give --resample {expected['rate']:g}"
        )
    for field, same, verb, advice in (
        ("names", folded, "is", "if it is another signal, choose with --u and --y"),
        ("units", _unit_key, "is in", "nothing is converted"),
    ):
        if field in found and field in expected:
            signals = [*signal_names(len(found[field]) - 1)[1:-1], "y"]
            notes += [
                f'{signal} {verb} "{ours}" here, and {verb} "{theirs}" in {whose}; {advice}'
                for signal, ours, theirs in zip(signals, found[field], expected[field], strict=True)
                if ours and theirs and same(ours) != same(theirs)
            ]
    return notes


def _unit_key(unit: str) -> str:
    """Letter case tells mW from MW, but a litre may have either."""
    return "".join(unit.split()).replace("L", "l")
