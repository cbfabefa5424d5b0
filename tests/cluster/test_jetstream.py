"""What only the cluster's store has to do: fence an old owner, bound its disk, and survive a full one."""

import asyncio

import pytest

from sparsetap_service.errors import Unavailable
from sparsetap_service.settings import Settings
from sparsetap_service.store.base import HistoryItem, Record
from sparsetap_service.store.jetstream.bus import Bus
from sparsetap_service.store.jetstream.layout import provision
from sparsetap_service.store.jetstream.objects import Objects
from tests.cluster.stores import in_loop, jetstream
from tests.support.nats import Nats

WRITES = {
    "append": ([Record("a", 2, b"stale")],),
    "create_stream": ("b", b"stale"),
    "redefine_stream": ("a", b"stale"),
    "delete_stream": ("a",),
    "save_checkpoint": (Record("a", 1, b"stale"), 1),
    "add_history": ([HistoryItem("a", "event", 1, b"stale")],),
    "set_note": ("topic", "key", "stale"),
}


async def stored_bytes(bus, stream):
    return (await bus.js.stream_info(stream)).state.bytes


@in_loop
async def test_an_owner_that_has_been_succeeded_can_write_nothing(three_nodes, cluster_name):
    async with jetstream(three_nodes.url, cluster_name) as reopen:
        store = await reopen()
        await store.create_stream("a", b"{}")
        await store.append([Record("a", 1, b"first")])
        for method, arguments in WRITES.items():
            stale, store = store, await reopen()
            with pytest.raises(Unavailable, match="taken over"):
                await getattr(stale, method)(*arguments)
        store = await reopen()
        assert (await store.definitions(), await store.notes("topic")) == ({"a": b"{}"}, {})
        assert await store.journal("a", 0) == [Record("a", 1, b"first")]
        assert await store.checkpoints("a") == await store.history("a", "event", 0, 9) == []
        assert await stored_bytes(reopen.bus, f"OBJ_{cluster_name}-checkpoints-0") == 0


@in_loop
async def test_a_quiet_stream_does_not_keep_the_log_from_shrinking(one_node, cluster_name):
    async with jetstream(one_node.url, cluster_name) as reopen:
        store = await reopen()
        for name in ("quiet", "busy"):
            await store.create_stream(name, b"{}")
        await store.append([Record("quiet", 1, b"kept")])
        for position in range(1, 301):
            await store.append([Record("busy", position, bytes(100_000))])
            await store.save_checkpoint(Record("busy", position, bytes(10_000)), position - 1)
        assert await stored_bytes(reopen.bus, f"{cluster_name}-journal-0") < 1_500_000
        assert await stored_bytes(reopen.bus, f"OBJ_{cluster_name}-checkpoints-0") < 25_000
        assert await (await reopen()).journal("quiet", 0) == [Record("quiet", 1, b"kept")]


@in_loop
async def test_a_commit_that_was_cut_short_does_not_count(one_node, cluster_name):
    async with jetstream(one_node.url, cluster_name) as reopen:
        store = await reopen()
        await store.create_stream("a", b"{}")
        await store.append([Record("a", 1, bytes(3_000_000))])
        stream = f"{cluster_name}-journal-0"
        await reopen.bus.delete(stream, (await reopen.bus.js.stream_info(stream)).state.last_seq)
        await (await reopen()).append([Record("a", 1, b"again")])
        assert await (await reopen()).journal("a", 0) == [Record("a", 1, b"again")]


@in_loop
async def test_a_full_server_refuses_and_then_recovers(tmp_path, cluster_name):
    with Nats(tmp_path, 1, {"50GB": "4MB"}) as servers:
        async with jetstream(servers.url, cluster_name) as reopen:
            store, others = await reopen(), Objects(reopen.bus, f"{cluster_name}-transfers")
            await store.create_stream("a", b"{}")
            handle = await others.put(bytes(3_000_000))
            with pytest.raises(Unavailable, match="NATS refuses"):
                await store.append([Record("a", 1, bytes(2_500_000))])
            await others.discard(handle)
            await store.append([Record("a", 1, b"fits")])
            assert await (await reopen()).journal("a", 0) == [Record("a", 1, b"fits")]


@in_loop
async def test_another_layout_is_refused_with_the_reason(one_node, cluster_name):
    async with jetstream(one_node.url, cluster_name) as reopen:
        with pytest.raises(OSError, match="made with 1 partitions, and SPARSETAP_NATS_PARTITIONS is 4"):
            await provision(reopen.bus, Settings(nats_name=cluster_name, nats_partitions=4))
        await reopen.bus.publish(f"$KV.{cluster_name}-state.layout", b'{"format": 2}')
        with pytest.raises(OSError, match="upgrade sparsetap"):
            await provision(reopen.bus, Settings(nats_name=cluster_name))


@in_loop
async def test_a_write_to_a_socket_that_has_just_closed_is_kept_for_later(three_nodes, monkeypatch):
    def closed(_):
        raise RuntimeError("the handler is closed")

    bus = Bus(Settings(nats=three_nodes.url))
    await bus.connect()
    inbox = await bus.client.subscribe("kept")
    await bus.client.flush()
    bus.client._flusher_task.cancel()  # As after an earlier such write, so that this one is made at once.
    await asyncio.sleep(0)
    with monkeypatch.context() as patched:
        patched.setattr(bus.client._transport, "writelines", closed)
        await bus.client.publish("kept", b"first")
    await bus.client.publish("kept", b"second")
    assert [(await inbox.next_msg(30)).data for _ in range(2)] == [b"first", b"second"]
    await bus.close()
