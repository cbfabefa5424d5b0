"""A complex stream waits for its kernels, and nothing else does. The compiler is held at a gate."""

import asyncio
import threading

import numpy as np
import pytest

from sparsetap_client.wire import Block
from sparsetap_service.errors import NotFound
from sparsetap_service.settings import Settings
from sparsetap_service.store.sqlite import SqliteStore
from sparsetap_service.streams.hub import Hub
from sparsetap_service.streams.pipeline import complex_kernels
from sparsetap_service.streams.pipeline.resources import SharedResources
from tests.service import helpers
from tests.service.test_hub import stalls, store_block
from tests.support.radio import SPEC, U, Y, learnt
from tests.support.servers import START_PATIENCE


@pytest.fixture
def gate(monkeypatch):
    opened = threading.Event()
    monkeypatch.setattr("sparsetap.numerics.jit.is_caching", lambda: False)
    monkeypatch.setattr(complex_kernels, "_warm_up", lambda _: opened.wait(START_PATIENCE))
    yield opened
    opened.set()


def serve(folder, work, **settings):
    async def run():
        store, resources = SqliteStore(folder), SharedResources(Settings(**settings))
        await (hub := Hub(store, Settings(**settings), resources)).start()
        try:
            await asyncio.wait_for(work(hub), START_PATIENCE)
        finally:
            await hub.stop()
            await store.close()
            resources.workers.close()

    asyncio.run(run())


def block(start, stop):
    return Block(np.c_[U, Y][start:stop], start)


def test_samples_are_stored_and_other_streams_run_while_it_compiles(tmp_path, gate):
    async def first(hub):
        await hub.create("real", helpers.SPEC)
        assert "compiling" in (await hub.create("radio", SPEC))[1]["notices"]
        assert [await store_block(hub, "radio", block(at, at + 2000)) for at in (0, 2000)] == [2000, 4000]
        status = await hub.status("radio")
        assert (status["learnt"], status["backlog_bytes"]) == (0, 4000 * 2 * 16)

    async def restarted(hub):
        await store_block(hub, "real", helpers.block(0, 500))
        assert await hub.model("real") == helpers.expected((0, 500))
        assert await store_block(hub, "radio", block(4000, 5000)) == 5000
        model = asyncio.create_task(hub.model("radio"))
        assert await stalls(model)
        gate.set()
        assert await model == learnt((0, 5000)).model().to_dict()
        assert "compiling" not in (await hub.status("radio"))["notices"]

    serve(tmp_path, first)
    serve(tmp_path, restarted)


def test_the_backlog_is_bounded_while_it_compiles_and_a_deletion_does_not_wait(tmp_path, gate):
    async def work(hub):
        await hub.create("radio", SPEC)
        await store_block(hub, "radio", block(0, 2048))
        held = asyncio.create_task(store_block(hub, "radio", block(2048, 2050)))
        assert await stalls(held)
        await hub.delete("radio")
        with pytest.raises(NotFound):
            await held

    serve(tmp_path, work, stream_backlog_bytes=2048 * 2 * 16)
