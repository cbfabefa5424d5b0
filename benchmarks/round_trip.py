"""From a 10 ms block of audio to its residual over a WebSocket, in real time, beside an endpoint that only echoes.

Blocks are sent without waiting for answers, so one slow block also shows in those that queue behind it.
"""

import asyncio
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from fastapi import FastAPI, WebSocket
from websockets.asyncio.client import connect

import sparsetap as st
from sparsetap_client.wire import Block, encode_binary
from tests.support.servers import HOST, Service

from .common import heading, row, simulate_channel

RATE, BLOCK = 16_000, 160
START, BLOCKS = 300, 1000
"""The first blocks, in which a filter finds its taps, are reported apart."""
FILTERS = {"Fixed, 1,024 taps": {"kind": "fir", "taps": 1024}, "Automatic": {"kind": "fir", "auto": True}}
echo = FastAPI()


@echo.websocket("/v1/streams/{name}/samples")
async def only_echo(socket: WebSocket):
    await socket.accept()
    async for message in socket.iter_bytes():
        await socket.send_bytes(message)


@echo.get("/readyz")
def ready():
    return True


class Echo(Service):
    def command(self):
        options = ["--port", str(self.port), "--log-level", "error"]
        return [sys.executable, "-m", "uvicorn", "benchmarks.round_trip:echo", *options]


async def round_trips(server, route, blocks):
    """Seconds from the sending of each block to its answer."""
    messages, sent = [encode_binary(Block(rows)) for rows in blocks], []
    async with connect(
        f"ws://{HOST}:{server.port}/v1/streams/{route}", proxy=None, compression=None
    ) as socket:

        async def speak():
            start = time.perf_counter()
            for number, message in enumerate(messages):
                await asyncio.sleep(start + number * BLOCK / RATE - time.perf_counter())
                sent.append(time.perf_counter())
                await socket.send(message)

        speaking, times = asyncio.create_task(speak()), []
        while len(times) < len(messages):
            answer = await socket.recv()
            covered = len(times) + 1 if isinstance(answer, bytes) else json.loads(answer)["samples"] // BLOCK
            times += [time.perf_counter() - at for at in sent[len(times) : covered]]
        await speaking
    return times


def bare_times(spec, blocks):
    online, times = st.create(spec), []
    for rows in blocks:
        start = time.perf_counter()
        online.update(rows[:, 0], rows[:, 1])
        times.append(time.perf_counter() - start)
    return times


def report(name, times):
    early, steady = np.split(1e3 * np.array(times), [START])
    row(
        name,
        *(f"{value:.2f}" for value in np.percentile(steady, [50, 99])),
        f"{steady.max():.0f}",
        f"{early.max():.0f}",
    )


def main():
    channel = simulate_channel(0, 1024, 8, BLOCK * BLOCKS, pole=0.7)
    blocks = np.split(np.c_[channel.u, channel.y], BLOCKS)
    heading("Milliseconds", "p50", "p99", "Longest", f"Longest in the first {START * BLOCK / RATE:g} s")
    with tempfile.TemporaryDirectory() as temporary:
        with Echo(Path(temporary, "echo")) as server:
            report("An endpoint that only echoes", asyncio.run(round_trips(server, "a/samples", blocks)))
        with Service(Path(temporary, "service")) as service:
            service.create("stored", {"kind": "fir", "taps": 1})
            report("Stored and acknowledged", asyncio.run(round_trips(service, "stored/samples", blocks)))
            st.warm_up("fir")
            for number, (name, spec) in enumerate(FILTERS.items()):
                service.create(number, spec)
                route = f"{number}/samples?predictions=true&format=binary"
                report(f"{name}: to the residual", asyncio.run(round_trips(service, route, blocks)))
                report("... the library's call alone", bare_times(spec, blocks))


if __name__ == "__main__":
    main()
