"""Feeds the channel to the service by WebSocket, and draws the models that come back."""

import sys
from contextlib import ExitStack, suppress

from rich.console import Console
from rich.live import Live

from sparsetap import FirSpec, Model
from sparsetap_client import Client

from ..pacing import paced
from ..terminal import say, stderr
from . import plant
from .channel import RATE, TAPS, Channel
from .service import temporary_service
from .view import View

STREAM, PLANT = "demo", "demo-plant"
FORGETTING = 0.997
"""A memory of under a second, so that a tap that has moved is soon let go."""


def feed_and_draw(
    seconds: float | None, port: int | None, seed: int, url: str | None, token: str | None
) -> None:
    channel, nonlinear = Channel(seed), plant.Plant(seed)
    total = sys.maxsize if seconds is None else max(1, round(seconds * RATE))
    with suppress(KeyboardInterrupt), ExitStack() as opened:
        with stderr.status("Starting a service. The first start compiles the filter, which takes a while."):
            client = opened.enter_context(Client(url, token=token) if url else temporary_service(port))
        client.create(STREAM, FirSpec(taps=TAPS, forgetting=FORGETTING))
        client.create(PLANT, plant.SPEC)
        for stream in (STREAM, PLANT):  # Not part of the spec above, which an earlier demo may have left.
            client.retune(stream, rate=RATE)
        say(f"Open {client.url}/ to watch this channel and a nonlinear plant.")
        plant_sender = opened.enter_context(client.sender(PLANT))
        sender = opened.enter_context(client.sender(STREAM))
        view = View(client.url)
        live = opened.enter_context(Live(view, console=Console(), auto_refresh=False))
        for part in paced(total, RATE):
            sender.send(*channel.measure(part.stop - part.start))
            plant_sender.send(*nonlinear.measure(part.stop - part.start))
            sender.flush()
            view.update(channel, Model.from_dict(client.model(STREAM)))
            live.refresh()
