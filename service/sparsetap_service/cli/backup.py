"""`sparsetap backup`: a copy of the data folder, safe to take while the service runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from . import options
from .terminal import say


def backup(
    destination: Annotated[Path, Argument(metavar="FOLDER", help="A new folder. Serve from it to restore.")],
    data: options.Data = None,
    config: options.Config = None,
) -> None:
    """Copy every stream and snapshot, without stopping the service."""
    from ..settings import load
    from ..store.backup import back_up

    settings = load(config, data=data)
    if settings.nats and data is None:
        raise ValueError(
            "a cluster has no data folder; back up its NATS servers, or name a folder with --data"
        )
    say(f"wrote {back_up(settings.data, destination)}")
