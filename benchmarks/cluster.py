"""What a cluster costs over the embedded store. Everything runs on this machine, which must be Linux."""

import asyncio
import os
import resource
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import orjson
import uvloop
from websockets.asyncio.client import connect

from sparsetap_client.wire import Block, encode_binary
from sparsetap_service.streams.fleet import partition_of
from tests.support.cluster import Cluster
from tests.support.nats import Nats
from tests.support.servers import Service

from .common import heading, row, simulate_channel
from .load import deliver

FLEET, SECONDS, BLOCK = 1000, 120, 100
"""Streams, each with one message a second, for long enough to take in two checkpoints."""
SETUPS = (
    ("Embedded", 0, 0),
    ("1 node, 1 instance", 1, 1),
    ("3 nodes, 1 instance", 3, 1),
    ("3 nodes, 3 instances", 3, 3),
)
CHANNEL = simulate_channel(0, samples=2048 * 500)
ROWS = np.c_[CHANNEL.u, CHANNEL.y]


def processor_seconds(children):
    fields = (Path(f"/proc/{child.process.pid}/stat").read_text().split()[13:15] for child in children)
    return sum(int(ticks) for pair in fields for ticks in pair) / os.sysconf("SC_CLK_TCK")


def one_stream(service):
    """The time to one message's acknowledgement, and the rate of blocks."""
    service.create("one", {"kind": "fir", "taps": 200})
    waits = []
    with service.socket("one", compression=None) as socket:
        for rows in np.split(ROWS[:10_000], 1000):
            start = time.perf_counter()
            socket.send(encode_binary(Block(rows)))
            socket.recv(60)
            waits.append(time.perf_counter() - start)
    blocks, start = [encode_binary(Block(rows)) for rows in np.split(ROWS, 500)], time.perf_counter()
    deliver(service, "one", blocks, 10_000 + len(ROWS))
    service.model("one")
    return f"{1e3 * np.median(waits):.1f} ms", f"{len(ROWS) / (time.perf_counter() - start) / 1e6:.2f} M"


async def fleet(services):
    """The time to each acknowledgement. Senders are spread evenly, whoever owns their stream."""
    messages, waits = [encode_binary(Block(rows)) for rows in np.split(ROWS[: SECONDS * BLOCK], SECONDS)], []
    urls = (f"ws://127.0.0.1:{services[n % len(services)].port}/v1/streams/{n}/samples" for n in range(FLEET))
    sockets = [await connect(url, proxy=None, compression=None) for url in urls]
    start = time.perf_counter()

    async def send(number, socket):
        for second, message in enumerate(messages):
            await asyncio.sleep((due := start + second + number / FLEET) - time.perf_counter())
            await socket.send(message)
            assert orjson.loads(await socket.recv())["samples"] == (second + 1) * BLOCK
            waits.append(time.perf_counter() - due)

    await asyncio.gather(*(send(*pair) for pair in enumerate(sockets)))
    return waits


def many_streams(services, nodes):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: services[0].create(number, {"kind": "fir", "taps": 64}), range(FLEET)))
    before = [processor_seconds(group) for group in (services, nodes)]
    waits = uvloop.run(fleet(services))
    ours, theirs = (
        (processor_seconds(group) - was) / SECONDS
        for group, was in zip((services, nodes), before, strict=True)
    )
    return (
        "{:,.0f} and {:,.0f} ms".format(*1e3 * np.percentile(waits, [50, 99])),
        f"{ours:.2f}",
        f"{theirs:.2f}" if nodes else "",
    )


def measure(folder, node_count, instance_count):
    with ExitStack() as running:
        if not node_count:
            service = running.enter_context(Service(folder))
            return *one_stream(service), *many_streams([service], []), "", ""
        nats = running.enter_context(Nats(folder, node_count))
        cluster = running.enter_context(Cluster(folder, nats, instance_count))
        owners = cluster.state()["partitions"]
        owner = owners[partition_of("one", len(owners))]
        # With several instances, through one that has to pass the samples on.
        alone = one_stream(
            max(cluster.instances, key=lambda i: i.call("GET", "cluster")["instance"] != owner)
        )
        cluster.instances[0].call("DELETE", "streams/one")
        many = many_streams(cluster.instances, nats.nodes)
        stored = nats.nodes[0].report("jsz")["storage"]
        cluster.instances.pop().kill()
        start = time.perf_counter()
        if not cluster.instances:
            cluster.add()
        cluster.instances[0].call("GET", "streams")
        return *alone, *many, f"{stored / 2**20:,.0f} MiB", f"{time.perf_counter() - start:.1f} s"


def main():
    resource.setrlimit(resource.RLIMIT_NOFILE, (4 * FLEET, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    columns = []
    for _, *counts in SETUPS:
        with tempfile.TemporaryDirectory() as temporary:
            columns.append(measure(Path(temporary), *counts))
    heading("", *(name for name, *_ in SETUPS))
    labels = (
        "One stream: a message to its acknowledgement, median",
        "... samples a second, in blocks of 2,048 at 200 taps",
        "1,000 streams: a message to its acknowledgement, p50 and p99",
        "... cores that the instances use",
        "... cores that the NATS nodes use",
        "... stored on each node",
        "... from killing an instance until all streams are back",
    )
    for label, *cells in zip(labels, *columns, strict=True):
        row(label, *cells)


if __name__ == "__main__":
    main()
