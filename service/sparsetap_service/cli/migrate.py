"""`sparsetap migrate`: copy a data folder into a cluster."""

import asyncio

from . import options
from .terminal import say


def migrate(data: options.Data = None, nats: options.Nats = None, config: options.Config = None) -> None:
    """Copy every stream and snapshot of a data folder into a cluster. Stop the service and the instances first."""
    from ..errors import ServiceError, cluster_extra
    from ..settings import load

    settings = load(config, data=data, nats=nats)
    if not settings.nats:
        raise ValueError("give the cluster's servers with --nats")
    with cluster_extra():
        from ..cluster.migration import copy_folder
    try:
        streams, extra, snapshots = asyncio.run(copy_folder(settings))
    except ServiceError as error:
        raise OSError(f"{error}; run this again to copy the rest") from None
    say(
        f'copied {streams:,} stream(s) and {snapshots:,} snapshot(s) new to the cluster "{settings.nats_name}"'
    )
    if extra:
        say(
            f"note: deleted from the folder since an earlier copy, and still in the cluster: {', '.join(extra)}",
            "yellow",
        )
