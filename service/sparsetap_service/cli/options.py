"""Options that several commands share: which recording, and which service."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

File = Annotated[
    Path,
    Argument(metavar="FILE", help="A file with the input, and maybe the output; - for standard input."),
]
YFile = Annotated[Path | None, Argument(metavar="YFILE", help="The output, if it is in a file of its own.")]
AsJson = Annotated[bool, Option("--json", help="Print the model as JSON, and nothing else.")]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A model's JSON, as saved by --out.")]
Out = Annotated[
    Path | None, Option(metavar="FILE", help="Save the model: as CSV or C if the name ends so, else as JSON.")
]
KeepWild = Annotated[
    bool,
    Option("--keep-wild", help="Keep outliers, such as spikes and error codes, instead of leaving them out."),
]
Explain = Annotated[
    bool,
    Option("--explain", help="Say each decision on standard error: what was compared, and what was chosen."),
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


def check_plot(path: Path | None) -> None:
    """Fail before a long run rather than after it."""
    if path is None:
        return
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ModuleNotFoundError:
        raise ValueError("--plot needs matplotlib: pip install matplotlib") from None
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot {path}: end the name with .png, .svg or .pdf")
