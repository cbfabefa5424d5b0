"""`sparsetap demo`: a service of its own, a made-up channel, and a live view of the estimate."""

import signal
import sys
from typing import Annotated

from typer import Option

from .. import options


def demo(
    seconds: Annotated[
        float | None, Option(metavar="S", help="Stop after this many seconds of signal. Default: at Ctrl-C.")
    ] = None,
    port: Annotated[
        int | None, Option(min=1, max=65535, help="The service's port. Default: a free one.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Chooses the channel and the noise.")] = 0,
    url: Annotated[
        str | None, Option("--url", metavar="URL", help="Feed this service instead of starting one.")
    ] = None,
    token: options.Token = None,
) -> None:
    """Watch a drifting channel being identified, live."""
    from .feed import feed_and_draw

    if seconds is not None and not 0 < seconds < sys.maxsize:
        raise ValueError(f"--seconds must be a finite number above 0, not {seconds:g}")
    # However the demo is told to end, it must take its service with it.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    feed_and_draw(seconds, port, seed, url, token)
