"""Opening a store again and again, as a restart or a failover does."""

import asyncio
import functools
from contextlib import asynccontextmanager

from sparsetap_service.settings import Settings
from sparsetap_service.store.jetstream.bus import Bus
from sparsetap_service.store.jetstream.claim import Claim
from sparsetap_service.store.jetstream.layout import provision
from sparsetap_service.store.jetstream.partition import PartitionStore
from sparsetap_service.store.sqlite import SqliteStore


def in_loop(test):
    @functools.wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(asyncio.wait_for(test(*arguments, **fixtures), 120))

    return run


@asynccontextmanager
async def sqlite(folder):
    opened = []

    async def reopen():
        if opened:
            await opened.pop().close()
        opened.append(SqliteStore(folder))
        return opened[0]

    try:
        yield reopen
    finally:
        await opened[0].close()


@asynccontextmanager
async def jetstream(url, name):
    """The stores that were opened before are not told: they find out by being fenced."""
    bus = Bus(settings := Settings(nats=url, nats_name=name, nats_partitions=1))
    await bus.connect()

    async def reopen():
        await (claim := Claim(bus, layout, "0")).take("test")
        await (store := PartitionStore(bus, layout, claim)).open()
        return store

    try:
        layout, reopen.bus = await provision(bus, settings), bus
        yield reopen
    finally:
        await bus.close()
