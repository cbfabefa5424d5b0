"""200 streams through 20 kills of the service and 5 orderly restarts of the broker.

Half of the streams send by WebSocket and half by MQTT. Every model must equal that of an unbroken run.
"""

import asyncio
import getpass
import re
import sys
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np

import sparsetap as st
from sparsetap_client import AsyncClient
from sparsetap_client.wire import Block, encode_binary
from tests.support.servers import Mosquitto, Service, eventually

from .common import heading, row, simulate_channel

STREAMS, KILLS, BROKER_RESTARTS, ROUND, BLOCK = 200, 20, 5, 400, 50
SPECS = ({"kind": "fir", "taps": 32, "order": "randomized"}, {"kind": "narmax", "degree": 2, "e_lags": 1})
CALM_ROUNDS = 40
"""Rounds after the last kill, over which memory is watched."""


def spec_of(number):
    return SPECS[number // 2 % 2]


def memory(service):
    return (
        float(re.search(r"^process_resident_memory_bytes (\S+)", service.http.get("/metrics").text, re.M)[1])
        / 2**20
    )


async def drive(service, broker, channels):
    """Returns the service's memory half-way through the calm rounds, and at their end."""
    async with AsyncClient(service.url, timeout=300) as client, AsyncExitStack() as opened:
        senders = {
            n: await opened.enter_async_context(client.sender(str(n), batch=BLOCK))
            for n in range(0, STREAMS, 2)
        }
        sizes = []
        for turn in range(KILLS + CALM_ROUNDS):
            with broker.peer() as peer:
                for start in range(turn * ROUND, (turn + 1) * ROUND, BLOCK):
                    for number, channel in enumerate(channels):
                        u, y = channel.u[start : start + BLOCK], channel.y[start : start + BLOCK]
                        if number in senders:
                            await senders[number].send(u, y)
                        else:
                            sent = peer.publish(
                                f"sparsetap/{number}/samples", encode_binary(Block(np.c_[u, y], start))
                            )
                if turn < KILLS:
                    service.kill()
                await asyncio.to_thread(sent.wait_for_publish)
            if turn < KILLS:
                await asyncio.to_thread(service.start)
            if turn < KILLS and turn % (KILLS // BROKER_RESTARTS) == 1:
                broker.stop()
                broker.start()
            if turn + 1 in (KILLS + CALM_ROUNDS // 2, KILLS + CALM_ROUNDS):
                await asyncio.gather(*(sender.flush() for sender in senders.values()))
                eventually(
                    lambda turn=turn: service.status(STREAMS - 1)["samples"] == (turn + 1) * ROUND, 120
                )
                sizes.append(memory(service))
        return sizes


def main(folder):
    total = (KILLS + CALM_ROUNDS) * ROUND
    channels, broker = (
        [simulate_channel(n, 32, 3, total) for n in range(STREAMS)],
        Mosquitto(folder / "broker"),
    )
    with (broker.folder / "mosquitto.conf").open("a") as config:
        config.write(f"user {getpass.getuser()}\npersistence true\npersistence_location {broker.folder}/\n")
    with broker, Service(folder / "service", mqtt=broker.url, checkpoint_bytes=50_000) as service:
        for number in range(STREAMS):
            service.create(number, spec_of(number))
        sizes, equal = asyncio.run(drive(service, broker, channels)), 0
        for number, channel in enumerate(channels):
            online = st.create(spec_of(number))
            online.update(channel.u, channel.y)
            equal += service.model(number) == online.model().to_dict()
    heading("Samples", "Models equal to an unbroken run", "Memory 1.6 M samples before the end", "At the end")
    row(f"{STREAMS * total:,}", f"{equal} of {STREAMS}", *(f"{size:.0f} MiB" for size in sizes))
    return equal != STREAMS


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
