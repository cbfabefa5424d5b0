"""Options that several commands share: which recording, and which service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .terminal import say

if TYPE_CHECKING:
    from sparsetap.recordings import Recording
    from sparsetap.specs import AnySpec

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


def plotting(path: Path) -> Any:
    """The module that draws, once it is clear that it can draw to `path`."""
    try:
        from . import plot
    except ModuleNotFoundError:
        raise ValueError("--plot needs matplotlib: pip install matplotlib") from None
    plot.check_destination(path)
    return plot


def load_for(
    spec: "AnySpec", file: Path, y_file: Path | None, u: list[str] | None, y: str | None
) -> tuple["AnySpec", "Recording"]:
    """A recording, and the spec with as many inputs as it has if that was left open."""
    from ..fits.inputs import fixed_inputs, with_inputs

    recording = load_recording(file, y_file, u, y, fixed_inputs(spec))
    return with_inputs(spec, recording.u.shape[1]), recording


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
