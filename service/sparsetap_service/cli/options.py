"""Options that several commands share: which recording, and which service."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

File = Annotated[
    Path,
    Argument(metavar="FILE", help="A file with the input, and maybe the output; - for standard input."),
]
YFile = Annotated[Path | None, Argument(metavar="YFILE", help="The output, if it is in a file of its own.")]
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
