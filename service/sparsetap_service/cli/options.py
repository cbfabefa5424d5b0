"""Options that several commands share: which recording, and which model."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .terminal import say

if TYPE_CHECKING:
    from sparsetap import FirSpec, NarmaxSpec
    from sparsetap.recordings import Recording

File = Annotated[
    Path, Argument(metavar="FILE", help="A WAV or CSV file with the input, and maybe the output.")
]
YFile = Annotated[Path | None, Argument(metavar="YFILE", help="The output, if it is in a file of its own.")]
U = Annotated[
    list[str] | None,
    Option("--u", metavar="COL", help="An input column: a name, or a number from 1. Repeatable."),
]
Y = Annotated[str | None, Option("--y", metavar="COL", help="The output column.")]
AsJson = Annotated[bool, Option("--json", help="Print the model as JSON, and nothing else.")]

SpecText = Annotated[
    str | None, Option("--spec", metavar="JSON", help="The model's spec, or a file holding it.")
]
Taps = Annotated[int | None, Option(metavar="N", help="An FIR model with this many candidate taps.")]
Delay = Annotated[int | None, Option(metavar="N", help="Known bulk delay, in samples.")]
Forgetting = Annotated[float | None, Option(metavar="X", help="In (0, 1]: nearer 1 remembers for longer.")]
NoiseRatio = Annotated[
    str | None, Option(metavar="X", help="Output over input noise variance; null if the input is exact.")
]


def build_spec(
    text: str | None, taps: int | None, delay: int | None, forgetting: float | None, noise_ratio: str | None
) -> "FirSpec | NarmaxSpec | None":
    """The spec that `--spec` gives, with the shorthand options laid over it. `None` if none was given."""
    from sparsetap import parse_spec

    given = {"taps": taps, "delay": delay, "forgetting": forgetting}
    fields: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if noise_ratio is not None:
        fields["noise_ratio"] = None if noise_ratio.lower() in ("null", "none") else noise_ratio
    if text is None and not fields:
        return None
    if text is not None:
        fields = _read_spec(text) | fields
    elif taps is None:
        raise ValueError("say how many taps to consider, for example --taps 200")
    if "taps" in fields:
        fields.setdefault("kind", "fir")
    return parse_spec(fields)


def _read_spec(text: str) -> dict[str, Any]:
    example = """--spec '{"kind": "fir", "taps": 200}'"""
    try:
        fields = json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes())
    except OSError:
        raise ValueError(f"--spec is neither a JSON object nor a readable file; try {example}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"--spec is not valid JSON ({error}); try {example}") from None
    if not isinstance(fields, dict):
        raise ValueError(f"--spec must be a JSON object; try {example}")
    return fields


def load(
    file: Path, y_file: Path | None, u: list[str] | None, y: str | None, inputs: int | None
) -> "Recording":
    """Read a recording, and tell the user how it was read."""
    from sparsetap.recordings import read_recording

    recording = read_recording(file, y_file, u=u or (), y=y, inputs=inputs)
    say(f"{len(recording):,} samples: {recording.origin}", "dim")
    for notice in recording.notices:
        say(f"note: {notice}", "yellow")
    return recording
