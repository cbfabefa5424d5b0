"""The service on loopback, with its journal on. The load is made on the same machine.

With `--isolation` it measures only a small stream beside an overloaded one.
"""

import asyncio
import json
import sys
import tempfile
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np
import orjson
import uvloop
from fastapi import FastAPI, WebSocket
from websockets.asyncio.client import connect

import sparsetap as st
from sparsetap_client.wire import Block, encode_binary
from tests.support.servers import Service

from .common import fastest, heading, row, simulate_channel
from .soak import memory

FLEET, ROUNDS, WATCHED = 1000, 150, 20
SMALL = {"kind": "fir", "taps": 8}
HEAVY = {"kind": "narmax", "y_lags": 10, "u_lags": 12, "degree": 3}
SPELLS, SPELL_MESSAGES, SPELL_PAUSE = 4, 500, 0.005
"""The two conditions take turns, so that a change in the machine's own load meets both."""
parser = FastAPI()


@parser.websocket("/v1/streams/{name}/samples")
async def only_parse(socket: WebSocket):
    await socket.accept()
    count = 0
    async for text in socket.iter_text():
        count += bool(orjson.loads(text))
        if count % 10_000 == 0:
            await socket.send_json({"samples": count})


@parser.get("/readyz")
def ready():
    return True


class Parser(Service):
    def command(self):
        return [
            sys.executable,
            "-m",
            "uvicorn",
            "benchmarks.load:parser",
            "--port",
            str(self.port),
            "--log-level",
            "error",
        ]


def deliver(server, name, messages, total):
    """Seconds from the first message to the last acknowledgement."""
    with server.socket(name, compression=None) as socket:
        start = time.perf_counter()
        for message in messages:
            socket.send(message)
        while json.loads(socket.recv(60))["samples"] < total:
            pass
        return time.perf_counter() - start


def single_streams(service, folder):
    channel = simulate_channel(0, samples=2048 * 500)
    blocks = [encode_binary(Block(rows)) for rows in np.split(np.c_[channel.u, channel.y], 500)]
    texts = [json.dumps({"u": u, "y": y}) for u, y in zip(channel.u[:50_000], channel.y, strict=False)]
    for name in ("blocks", "texts"):
        service.create(name, {"kind": "fir", "taps": 200})
    start = time.perf_counter()
    deliver(service, "blocks", blocks, len(channel.y))
    service.model("blocks")
    ratio = (time.perf_counter() - start) / fastest(lambda: st.SparseTLS(200).update(channel.u, channel.y), 3)
    row("One WebSocket stream in blocks of 2,048", f"{ratio:.1f} times the bare filter")
    ours = deliver(service, "texts", texts, len(texts))
    with Parser(folder) as bare:
        share = deliver(bare, "texts", texts, len(texts)) / ours
    row(
        "Single-sample JSON messages",
        f"{len(texts) / ours:,.0f} a second, {share:.0%} of an endpoint that only parses",
    )


async def fleet(service):
    """Seconds from each message's due time to its acknowledgement, and to its model for the watched streams."""
    channel, delays = simulate_channel(0, 64, 5, 10 * ROUNDS), ([], [])
    messages = [encode_binary(Block(rows)) for rows in np.split(np.c_[channel.u, channel.y], ROUNDS)]
    url = f"ws://127.0.0.1:{service.port}/v1/streams"
    inlets = [await connect(f"{url}/{n}/samples", proxy=None, compression=None) for n in range(FLEET)]
    outlets = [await connect(f"{url}/{n}/updates", proxy=None) for n in range(0, FLEET, FLEET // WATCHED)]
    start = time.perf_counter() + 0.5

    async def listen(socket, offset, found):
        waiting = deque(range(ROUNDS))
        while waiting:
            answer = orjson.loads(await socket.recv())
            while waiting and 10 * (waiting[0] + 1) <= answer.get("model", answer).get("samples", 0):
                found.append(time.perf_counter() - start - 0.1 * (waiting.popleft() + offset))

    async def speak():
        for tick in range(ROUNDS * FLEET):
            if (early := start + 0.1 * tick / FLEET - time.perf_counter()) > 0 or tick % 100 == 0:
                await asyncio.sleep(max(early, 1e-3 * (early > 0)))
            await inlets[tick % FLEET].send(messages[tick // FLEET])

    acknowledged = (listen(socket, n / FLEET, delays[0]) for n, socket in enumerate(inlets))
    await asyncio.gather(
        speak(), *acknowledged, *(listen(s, n / WATCHED, delays[1]) for n, s in enumerate(outlets))
    )
    return delays, time.perf_counter() - start, memory(service)


def acknowledgement_times(socket, message):
    times = []
    for _ in range(SPELL_MESSAGES):
        start = time.perf_counter()
        socket.send(message)
        socket.recv(60)
        times.append(time.perf_counter() - start)
        time.sleep(SPELL_PAUSE)
    return times


def isolation(service):
    """A small stream's time to acknowledgement, alone and beside a stream with minutes of backlog."""
    channel, alone, beside = simulate_channel(0, samples=500_000), [], []
    rows = np.c_[channel.u, channel.y]
    message, flood = encode_binary(Block(rows[:10])), encode_binary(Block(rows))
    service.create("small", SMALL)
    with service.socket("small", compression=None) as socket:
        acknowledgement_times(socket, message)  # A new filter reviews its terms more often.
        for _ in range(SPELLS):
            alone += acknowledgement_times(socket, message)
            service.create("heavy", HEAVY)
            service.send("heavy", flood)
            beside += acknowledgement_times(socket, message)
            if not service.status("heavy")["backlog_bytes"]:
                raise RuntimeError("the heavy stream has caught up, so it was not overloaded")
            service.call("DELETE", "streams/heavy")
            time.sleep(1)  # For the sample that it was within.
    service.call("DELETE", "streams/small")
    alone, beside = (1e3 * np.percentile(times, [50, 99]) for times in (alone, beside))
    row("A small stream to its acknowledgement, p50 and p99", "{:.1f} and {:.1f} ms".format(*alone))
    row("... beside an overloaded stream of 2,300 terms", "{:.1f} and {:.1f} ms".format(*beside))
    row("... the ratio of the p99s", f"{beside[1] / alone[1]:.1f}")


def main():
    with suppress(ImportError):
        import resource

        resource.setrlimit(resource.RLIMIT_NOFILE, (4 * FLEET, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    heading("Service", "Measured")
    with tempfile.TemporaryDirectory() as temporary:
        start = time.perf_counter()
        with Service(Path(temporary, "a")) as service:
            row("Start to ready, with a warm cache", f"{time.perf_counter() - start:.1f} s")
            isolation(service)
            if "--isolation" in sys.argv:
                return
            single_streams(service, Path(temporary, "b"))
            before = memory(service)
            for number in range(FLEET):
                service.create(number, {"kind": "fir", "taps": 64})
            delays, seconds, after = uvloop.run(fleet(service))
        row(
            "1,000 streams of 64 taps, 10 messages of 10 samples a second",
            f"{FLEET * ROUNDS / seconds:,.0f} messages a second",
        )
        for name, found in zip(("acknowledgement", "published model"), delays, strict=True):
            row(
                f"... to the {name}, p50 and p99",
                "{:,.0f} and {:,.0f} ms".format(*1e3 * np.percentile(found, [50, 99])),
            )
        row("... memory a stream, its socket included", f"{1024 * (after - before) / FLEET:.0f} KiB")
        if "--cold" in sys.argv:
            cold, start = Service(Path(temporary, "c")), time.perf_counter()
            variables = cold.environment() | {"NUMBA_CACHE_DIR": temporary}
            cold.environment = lambda: variables
            with cold:
                row("Start to ready, the first time", f"{time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
