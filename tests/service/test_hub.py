"""The streams without sockets, on a store that can be made slow or full."""

import asyncio
import functools
import inspect

import pytest

import sparsetap as st
from sparsetap_service.errors import Conflict, NotFound, Unavailable
from sparsetap_service.settings import Settings
from sparsetap_service.store.sqlite import SqliteStore
from sparsetap_service.streams.hub import Hub
from sparsetap_service.streams.pipeline.admission import Envelope
from sparsetap_service.streams.pipeline.resources import SharedResources
from tests.service.helpers import SPEC, block, expected
from tests.support.servers import START_PATIENCE


class ValvedStore(SqliteStore):
    def __init__(self, folder):
        super().__init__(folder)
        self.flowing, self.commits = asyncio.Event(), []
        self.flowing.set()

    async def append(self, records):
        await self.flowing.wait()
        await super().append(records)
        self.commits.append([record.stream for record in records])

    async def limit(self, pages):
        """SQLite then fails as it does on a full disk."""
        await self._run((f"PRAGMA max_page_count = {pages}", ()))


def with_hub(**settings):
    """Runs an async test with a started hub that has the streams "a" and "b"."""

    def wrap(test):
        async def run(folder):
            store = ValvedStore(folder)
            resources = SharedResources(Settings(**settings))
            hub = Hub(store, Settings(**settings), resources)
            await hub.start()
            try:
                for name in "ab":
                    await hub.create(name, SPEC)
                await asyncio.wait_for(test(hub, store), START_PATIENCE)
            finally:
                store.flowing.set()
                await hub.stop()
                await store.close()
                resources.workers.close()

        @functools.wraps(test)
        def in_folder(tmp_path):
            asyncio.run(run(tmp_path))

        in_folder.__signature__ = inspect.signature(in_folder, follow_wrapped=False)
        return in_folder

    return wrap


async def stalls(task):
    return not (await asyncio.wait([task], timeout=0.05))[0]


async def store_block(hub, name, samples, term=None, **mqtt):
    (outcome,) = await hub.admission.deliver([Envelope(name, samples, **mqtt)], term)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


async def admitted(hub, name, samples, term=None):
    """A task that stores a block, once the block has been let in or has begun to wait."""
    task = asyncio.create_task(store_block(hub, name, samples, term))
    await asyncio.sleep(0)
    return task


@with_hub()
async def test_nothing_is_acknowledged_or_learnt_before_it_is_stored(hub, store):
    store.flowing.clear()
    answer = asyncio.create_task(store_block(hub, "a", block(0, 100, 0)))
    repeat = asyncio.create_task(store_block(hub, "a", block(0, 100, 0)))
    assert await stalls(answer)
    assert await stalls(repeat)
    assert (await hub.model("a"))["samples"] == 0
    store.flowing.set()
    assert (await answer, await repeat) == (100, 100)


@with_hub()
async def test_many_messages_and_streams_share_a_commit(hub, store):
    counts = await asyncio.gather(
        *(store_block(hub, name, block(at, at + 1)) for at in range(500) for name in "ab")
    )
    assert counts[-2:] == [500, 500]
    assert [sorted(commit) for commit in store.commits] == [["a", "b"]]
    assert await hub.model("b") == expected((0, 500))


@with_hub(stream_backlog_bytes=4096, max_backlog_bytes=40_000)
async def test_a_fast_sender_waits_and_others_do_not(hub, store):
    store.flowing.clear()
    flooding = asyncio.create_task(
        hub.admission.deliver([Envelope("a", block(at, at + 100)) for at in range(0, 10_000, 100)])
    )
    assert await stalls(flooding)
    assert (await hub.status("a"))["backlog_bytes"] < 4096 + 1600
    other = await admitted(hub, "b", block(0, 10))
    assert (await hub.status("b"))["backlog_bytes"] > 0
    store.flowing.set()
    assert ((await flooding)[-1], await other) == (10_000, 10)
    assert await hub.model("a") == expected((0, 10_000))
    assert (await hub.status("a"))["backlog_bytes"] == 0


@with_hub(stream_backlog_bytes=1024, max_backlog_bytes=40_000)
async def test_a_shared_connection_may_borrow_half_of_the_backlog(hub, store):
    store.flowing.clear()
    tasks = [await admitted(hub, "a", block(at, at + 1000), (0, 0)) for at in (0, 1000, 2000)]
    tasks.append(await admitted(hub, "b", block(0, 10), (0, 0)))
    assert 32_000 <= (await hub.status("a"))["backlog_bytes"] < 48_000
    assert (await hub.status("b"))["backlog_bytes"] > 0
    store.flowing.set()
    assert await asyncio.gather(*tasks) == [1000, 2000, 3000, 10]


@with_hub()
async def test_a_message_that_the_broker_repeats_is_taken_once(hub, store):
    assert await store_block(hub, "a", block(0, 10), fingerprint=b"message1") == 10
    await hub.stop()
    again = Hub(store, Settings(), resources := SharedResources(Settings()))
    await again.start()
    assert await store_block(again, "a", block(0, 10), fingerprint=b"message1", redelivered=True) == 10
    assert await store_block(again, "a", block(10, 20), fingerprint=b"message2", redelivered=True) == 20
    # Packet ids come round again, so without the broker's flag the same bytes are a new message.
    assert await store_block(again, "a", block(10, 20), fingerprint=b"message2") == 30
    await again.stop()
    resources.workers.close()


@with_hub()
async def test_a_message_that_was_not_stored_leaves_no_fingerprint(hub, store):
    await store.limit(1)
    with pytest.raises(Unavailable):
        await store_block(hub, "a", block(0, 9000), fingerprint=b"message1")
    await store.limit(10**6)
    assert await store_block(hub, "a", block(0, 9000), fingerprint=b"message1", redelivered=True) == 9000


@with_hub()
async def test_an_earlier_connection_to_the_broker_is_refused(hub, store):
    await store_block(hub, "a", block(0, 10), (7, 0))
    with pytest.raises(Unavailable, match="taken over"):
        await store_block(hub, "b", block(0, 10), (6, 3))


@with_hub(mqtt="mqtt://127.0.0.1")
async def test_events_that_the_broker_has_not_had_outlast_a_stop(hub, store):
    await store_block(hub, "a", block(0, 10, 0))
    await store_block(hub, "a", block(20, 30, 20))
    await hub.drain()
    await hub.stop()
    again = Hub(store, Settings(), resources := SharedResources(Settings()))
    await again.start()
    publications = await again.publications.read(await again.publications.due())
    assert [sum(b'"gap"' in event for event in each.events) for each in publications] == [1, 0]
    await again.stop()
    resources.workers.close()


@with_hub(workers=1)
async def test_a_heavy_stream_does_not_hold_up_a_light_one(hub, store):
    await hub.create("heavy", {"kind": "fir", "taps": 32_768})
    await store_block(hub, "heavy", block(0, 20_000))
    await store_block(hub, "a", block(0, 100))
    assert (await hub.model("a"))["samples"] == 100
    assert (await hub.status("heavy", catch_up=False))["learnt"] < 20_000
    assert (await hub.model("heavy"))["samples"] == 20_000


@with_hub()
async def test_a_full_disk_refuses_and_then_recovers(hub, store):
    await store_block(hub, "a", block(0, 1000, 0))
    await store.limit(1)
    with pytest.raises(Unavailable, match=r"full.*send again"):
        await hub.admission.deliver(
            [Envelope("a", block(1000, 9000, 1000)), Envelope("a", block(9000, 9100, 9000))]
        )
    await store.limit(10**6)
    assert (await hub.status("a"))["samples"] == 1000
    assert await store_block(hub, "a", block(1000, 9100, 1000)) == 9100
    assert await hub.model("a") == expected((0, 9100))


@with_hub(checkpoint_bytes=8000)
async def test_checkpoints_keep_the_journal_short(hub, store):
    for at in range(0, 20_000, 100):
        await store_block(hub, "a", block(at, at + 100))
        await hub.model("a")
    assert len(await store.checkpoints("a")) == 2
    assert len(await store.journal("a", 0)) <= 20


@with_hub()
async def test_a_filter_that_fails_stops_only_its_own_stream(hub, store):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(st.SparseTLS, "update", lambda *_: 1 / 0)
        await store_block(hub, "a", block(0, 10))
        with pytest.raises(Conflict, match="ZeroDivisionError"):
            await hub.model("a")
    with pytest.raises(Conflict, match="Reset it"):
        await store_block(hub, "a", block(10, 20))
    assert (await hub.reset("a"))["fault"] is None
    for name in "ab":
        await store_block(hub, name, block(0, 500))
        assert await hub.model(name) == expected((0, 500))


@with_hub(checkpoint_bytes=1024)
async def test_deleting_under_load_leaves_nothing_behind(hub, store):
    storing = await admitted(hub, "a", block(0, 5000))
    await hub.delete("a")
    await storing
    with pytest.raises(NotFound):
        await hub.model("a")
    await hub.create("a", SPEC)
    await hub.drain()
    assert await store.journal("a", 0) == await store.checkpoints("a") == []


@with_hub(max_streams=3, max_snapshots=1, max_memory_bytes=2**22)
async def test_limits_name_their_setting(hub, store):
    with pytest.raises(Conflict, match="SPARSETAP_MAX_MEMORY_BYTES"):
        await hub.create("c", {"kind": "fir", "taps": 32_768})
    await hub.create("c", SPEC)
    with pytest.raises(Conflict, match="SPARSETAP_MAX_STREAMS"):
        await hub.create("d", SPEC)
    await hub.delete("c")
    assert (await hub.create("d", SPEC))[0]
    await hub.take_snapshot("a", "")
    with pytest.raises(Conflict, match="SPARSETAP_MAX_SNAPSHOTS"):
        await hub.take_snapshot("a", "")
