"""Options that several commands share: which recording, and which model."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .terminal import say

if TYPE_CHECKING:
    from sparsetap import FirSpec, Model, NarmaxSpec
    from sparsetap.recordings import Recording

File = Annotated[
    Path,
    Argument(metavar="FILE", help="A text, WAV, NumPy or MATLAB file with the input, and maybe the output."),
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
YLags = Annotated[
    str | None, Option(metavar="LAGS", help="A NARMAX model with these output lags: 3, or 1,2,12.")
]
ULags = Annotated[
    str | None, Option(metavar="LAGS", help="The lags of each input, likewise. A list may hold 0.")
]
ELags = Annotated[str | None, Option(metavar="LAGS", help="The lags of the residual, for coloured noise.")]
Degree = Annotated[int | None, Option(metavar="N", help="The polynomial's degree.")]
WarmStart = Annotated[
    Path | None, Option(metavar="FILE", help="Start from this model, as saved by fit --out.")
]
Data = Annotated[Path | None, Option(metavar="DIR", help="Where state is kept. Default: sparsetap-data.")]
Nats = Annotated[
    str | None, Option(metavar="URL", help="A cluster's NATS servers, such as nats://a:4222,nats://b:4222.")
]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML file of settings and streams.")]
Url = Annotated[
    str,
    Option(
        "--url",
        metavar="URL",
        envvar="SPARSETAP_URL",
        help="The service, or a cluster's instances with commas.",
    ),
]
Token = Annotated[
    str | None, Option(metavar="T", envvar="SPARSETAP_TOKEN", help="The service's bearer token.")
]

WHICH_MODEL = "say which model to estimate: --taps 200, or --y-lags 2 --u-lags 2, or --spec with its JSON"


def build_spec(
    text: str | None, u: list[str] | None, warm: "Model | None" = None, **given: Any
) -> "FirSpec | NarmaxSpec | None":
    """The spec that `--spec` or a warm start gives, with the shorthand options laid over it, if there is any."""
    from sparsetap import NarmaxSpec, parse_spec

    fields = {name: _shorthand(name, value) for name, value in given.items() if value is not None}
    if text is not None:
        fields = _read_spec(text) | fields
    elif warm is not None:
        fields = warm.spec.model_dump() | fields
    elif not fields:
        return None
    if "taps" in fields:
        fields.setdefault("kind", "fir")
    elif fields.keys() & NarmaxSpec.STRUCTURE:
        fields.setdefault("kind", "narmax")
    elif text is None:
        raise ValueError(WHICH_MODEL)
    if u and fields.get("kind") == "narmax":
        fields.setdefault("inputs", len(u))
    return parse_spec(fields)


def _shorthand(name: str, value: Any) -> Any:
    if name == "noise_ratio" and value.lower() in ("null", "none"):
        return None
    return value.strip(",").split(",") if name.endswith("_lags") and "," in value else value


def read_model(path: Path | None) -> "Model | None":
    from sparsetap import Model

    try:
        return Model.from_json(path.read_bytes()) if path else None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def plotting(path: Path) -> Any:
    """The module that draws, once it is clear that it can draw to `path`."""
    try:
        from . import plot
    except ModuleNotFoundError:
        raise ValueError("--plot needs matplotlib: pip install matplotlib") from None
    plot.check_destination(path)
    return plot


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


def load_recording(
    file: Path, y_file: Path | None, u: list[str] | None, y: str | None, inputs: int | None
) -> "Recording":
    """Read a recording, and tell the user how it was read."""
    from sparsetap.recordings import read_recording

    recording = read_recording(file, y_file, u=u or (), y=y, inputs=inputs)
    say(f"{len(recording):,} samples: {recording.origin}", "dim")
    for notice in recording.notices:
        say(f"note: {notice}", "yellow")
    return recording
