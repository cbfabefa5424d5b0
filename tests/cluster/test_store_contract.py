"""One suite for every store: SQLite, and JetStream on one node and on three."""

import random

import pytest

from sparsetap_service.store.base import HistoryItem, Record, SnapshotSummary, identity
from tests.cluster.stores import in_loop, jetstream, sqlite

ODD = "a.b:c-d_E"


@pytest.fixture(params=["sqlite", "one_node", "three_nodes"])
def stores(request, tmp_path, cluster_name):
    if request.param == "sqlite":
        return sqlite(tmp_path)
    return jetstream(request.getfixturevalue(request.param).url, cluster_name)


def records(stream, *positions):
    return [Record(stream, position, f"{stream} {position}".encode()) for position in positions]


@in_loop
async def test_definitions_of_any_size_and_name(stores):
    large = random.Random(0).randbytes(3_000_000)
    async with stores as reopen:
        store = await reopen()
        assert await store.definitions() == {}
        for name in ("a", ODD, "a.b", ":" * 128):
            await store.create_stream(name, name.encode())
        await store.append(records("a", 1))
        await store.redefine_stream("a", large)
        await store.delete_stream("a.b")
        store = await reopen()
        assert await store.definitions() == {"a": large, ODD: ODD.encode(), ":" * 128: b":" * 128}
        assert await store.journal("a", 0) == records("a", 1)


@in_loop
async def test_a_commit_holds_several_streams_and_any_size(stores):
    large = Record("b", 2, random.Random(0).randbytes(5_000_000))
    async with stores as reopen:
        store = await reopen()
        for name in "ab":
            await store.create_stream(name, b"{}")
        await store.append(records("a", 1) + records("b", 1))
        await store.append([*records("a", 2), large])
        await store.append(records("a", 3))
        for _ in range(2):
            assert await store.journal("a", 0) == records("a", 1, 2, 3)
            assert await store.journal("a", 2) == records("a", 3)
            assert await store.journal("b", 1) == [large]
            store = await reopen()


@in_loop
async def test_two_checkpoints_are_kept_with_the_journal_since_the_older(stores):
    async with stores as reopen:
        store = await reopen()
        await store.create_stream("a", b"{}")
        await store.append(records("a", *range(1, 8)))
        for position, fallback in ((2, 0), (4, 2), (6, 4)):
            await store.save_checkpoint(Record("a", position, b"%d" % position * 700_000), fallback)
        for _ in range(2):
            assert await store.checkpoints("a") == [Record("a", n, b"%d" % n * 700_000) for n in (6, 4)]
            assert await store.journal("a", 0) == records("a", 5, 6, 7)
            store = await reopen()


@in_loop
async def test_a_stream_made_again_starts_empty_and_its_snapshots_stay(stores):
    async with stores as reopen:
        store = await reopen()
        await store.create_stream("a", b"old")
        await store.append(records("a", 1, 2))
        await store.save_checkpoint(Record("a", 1, b"state"), 0)
        await store.add_history([HistoryItem("a", "event", 5, b"gap")])
        await store.save_snapshot(SnapshotSummary("s", "a", "now", "", 1), b"model", b"state")
        await store.delete_stream("a")
        await store.create_stream("a", b"new")
        await store.append([Record("a", 1, b"new")])
        for _ in range(2):
            assert await store.journal("a", 0) == [Record("a", 1, b"new")]
            assert await store.checkpoints("a") == await store.history("a", "event", 0, 10) == []
            assert (await store.last_clock("a"), await store.snapshot_model("s")) == (-1, b"model")
            store = await reopen()


@in_loop
async def test_history_is_paged_in_order_and_trimmed(stores):
    async with stores as reopen:
        store = await reopen()
        for name in "ab":
            await store.create_stream(name, b"{}")
        before = await store.last_history_id()
        await store.add_history(
            [HistoryItem("a", "event", n if n % 3 else None, b"%d" % n) for n in range(10)]
        )
        await store.add_history(
            [HistoryItem(name, "model", None, b"%d" % n) for n in range(10) for name in "ab"]
        )
        store = await reopen()
        first = await store.history("a", "event", before, 4)
        rest = await store.history("a", "event", first[-1][0], 100)
        assert [int(payload) for _, payload in first + rest] == list(range(10))
        assert (len(first), await store.last_clock("a"), await store.last_clock("b")) == (4, 8, -1)
        assert await store.history("a", "event", await store.last_history_id(), 10) == []
        await store.trim_history("a", "event", 3, thin=False)
        await store.trim_history("a", "model", 8, thin=True)
        await store.trim_history("b", "model", 10, thin=True)
        left = [
            await store.history(*which, 0, 100) for which in (("a", "event"), ("a", "model"), ("b", "model"))
        ]
        assert [[int(payload) for _, payload in found] for found in left] == [
            [7, 8, 9],
            [0, 2, 4, 6, 8, 9],
            list(range(10)),
        ]


@in_loop
async def test_snapshots_are_listed_in_order_of_id(stores):
    made = [
        SnapshotSummary(name, stream, "now", "größe *", 3)
        for name, stream in (("2", ODD), ("1", ""), ("3", ODD))
    ]
    async with stores as reopen:
        store = await reopen()
        for summary in made:
            await store.save_snapshot(summary, b"model " + summary.id.encode(), b"x" * 1_500_000)
        store = await reopen()
        assert await store.snapshots(None, "", 2) == [made[1], made[0]]
        assert await store.snapshots(ODD, "2", 10) == [made[2]]
        assert (await store.snapshot_model("3"), await store.snapshot_checkpoint("3")) == (
            b"model 3",
            b"x" * 1_500_000,
        )
        assert [await store.delete_snapshot("3") for _ in range(2)] == [True, False]
        assert await store.count_snapshots() == 2
        for text in ("3", "*", ">", "a b\r\n", "é" * 5000):
            assert await store.snapshot_model(text) is await store.snapshot_checkpoint(text) is None
            assert await store.snapshots(text, "", 10) == []


@in_loop
async def test_notes(stores):
    async with stores as reopen:
        store = await reopen()
        name = await identity(store)
        for key, value in ((ODD, ""), ("b", "old"), ("b", "new"), ("c", "gone"), ("c", None), ("d", None)):
            await store.set_note("topic", key, value)
        store = await reopen()
        assert (await store.notes("topic"), await store.notes("other")) == ({ODD: "", "b": "new"}, {})
        assert await identity(store) == name


@in_loop
async def test_a_random_history_matches_plain_lists(stores):
    """Busy and quiet streams together, which has JetStream's log trimmed and its old records carried on."""
    draw, journals, saved = random.Random(1), {name: [] for name in "abcd"}, dict.fromkeys("abcd", (0, 0))
    async with stores as reopen:
        store = await reopen()
        for name in journals:
            await store.create_stream(name, b"{}")
        for step in range(400):
            names = [
                name for name, share in zip("abcd", (1, 0.5, 0.1, 0.01), strict=True) if draw.random() < share
            ]
            commit = [
                Record(n, len(journals[n]) + 1, draw.randbytes(40_000 if n == "a" else 300)) for n in names
            ]
            await store.append(commit)
            for record in commit:
                journals[record.stream].append(record)
                if draw.random() < (0.3 if record.stream == "a" else 0.03):
                    await store.save_checkpoint(record, saved[record.stream][1])
                    saved[record.stream] = saved[record.stream][1], record.position
            if step % 80 == 79:
                store = await reopen()
            if step % 40 == 39:
                for name, journal in journals.items():
                    assert await store.journal(name, 0) == journal[saved[name][0] :]
