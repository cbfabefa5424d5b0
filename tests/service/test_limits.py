"""Sizes are checked before the work, and a full disk can be emptied."""

import asyncio
import io
import json
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

import sparsetap as st
from sparsetap_service.errors import Invalid, Unavailable
from sparsetap_service.store import space
from sparsetap_service.store.backup import back_up
from sparsetap_service.store.base import Record, SnapshotSummary
from sparsetap_service.store.sqlite import FILE_NAME, SqliteStore
from tests.service.test_fits import FIR, ended
from tests.service.test_hub import with_hub
from tests.support.servers import Service

MIB = 2**20


def packed(**arrays):
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"u_lags": list(range(200_000))}, "u_lags lists 200,000 values"),
        ({"auto": True, "y_lags": [-1] * 200_000}, "y_lags lists 200,000 values"),
        ({"inputs": 2, "u_lags": [list(range(4000))] * 2}, "u_lags lists 8,000 values"),
        ({"rbf": {"centres": [[0.0] * 100] * 2000}}, "centres lists 200,000 values"),
        ({"rbf": {"centres": 3, "width": [1.0] * 6000}}, "width lists 6,000 values"),
        ({f"field{number}": 0 for number in range(1000)}, "1,001 fields"),
    ],
)
def test_a_spec_is_refused_for_its_size_before_its_values(fields, said):
    with pytest.raises(ValueError, match=said):
        st.parse_spec({"kind": "narmax"} | fields)


def test_a_body_with_very_many_fields_is_refused(embedded):
    body = {f"field{number}": 0 for number in range(1000)}
    assert "1,000 fields" in embedded.call("PUT", "streams/a", body, expect=422)["error"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a fit's memory")
def test_a_fit_is_limited_unpacked_and_in_memory_and_its_failure_is_logged(tmp_path):
    def failure(samples):
        data = packed(u=np.ones(samples, np.int8), y=np.ones(samples, np.int8))
        query = {"spec": json.dumps(FIR), "name": "first\nsecond"}
        return ended(service, service.http.post("/v1/fits/upload", params=query, content=data).json())[
            "error"
        ]

    with Service(tmp_path, fit_memory_bytes=512 * MIB) as service:
        assert "the limit is 67,108,864" in failure(40_000_000)
        assert "needs over 512 MiB" in failure(30_000_000)
        assert service.log.count("failed") == 2
        assert "\nsecond" not in service.log


@with_hub()
async def test_a_prediction_is_limited_by_the_size_of_its_model(hub, store):
    async def predict(taps):
        terms = {f"u[k-{lag}]": 1.0 for lag in range(1, taps)}
        model = st.create({"kind": "fir", "taps": taps}).model().to_dict() | {"terms": terms, "errors": {}}
        snapshot = await hub.snapshots.save("a", "", model, b"")
        return await hub.snapshots.predict(snapshot["id"], [0.0] * 1000, None, 1000)

    assert len((await predict(4))["predicted"]) == 1000
    with pytest.raises(Invalid, match="1,999 factors"):
        await predict(2000)


class FullStore(SqliteStore):
    """Once it is `full`, a write fails unless the reserve has been given up."""

    full = False

    def __init__(self, folder):
        super().__init__(folder)
        self.reserve = folder / space.RESERVE_NAME

    def _transact(self, statements):
        if self.full and self.reserve.exists() and not statements[0][0].startswith(("SELECT", "PRAGMA")):
            raise Unavailable("the disk is full")
        return super()._transact(statements)


def size_of(folder):
    return sum(file.stat().st_size for file in folder.glob(f"{FILE_NAME}*"))


@pytest.mark.parametrize("kind", ["new", "full", "older"])
def test_deletions_give_room_back(tmp_path, kind):
    async def run():
        store = FullStore(tmp_path)
        for name in ("kept", "large"):
            await store.create_stream(name, b"")
        await store.append([kept := Record("kept", 1, b"kept")])
        await store.append([Record("large", position, bytes(20_000)) for position in range(1, 400)])
        await store.save_snapshot(SnapshotSummary("snapshot", "large", "", "", 0), b"", bytes(4 * MIB))
        store.full = kind == "full"
        assert size_of(tmp_path) > 11 * MIB
        await store.set_note("departed", "large", "")
        await store.delete_stream("large")
        assert size_of(tmp_path) < 5 * MIB
        assert await store.delete_snapshot("snapshot")
        assert size_of(tmp_path) < MIB
        assert (list(await store.definitions()), await store.journal("kept", 0)) == (["kept"], [kept])
        assert store.reserve.stat().st_size == space.RESERVE_BYTES
        assert (
            await store._value("PRAGMA fullfsync") == await store._value("PRAGMA checkpoint_fullfsync") == 1
        )
        await store.close()

    if kind == "older":
        without_auto_vacuum(tmp_path)
    asyncio.run(run())


def test_a_deletion_on_a_full_disk_frees_pages_that_streams_shared(tmp_path):
    async def run():
        store = FullStore(tmp_path)
        for name in "ab":
            await store.create_stream(name, b"")
        await store.append(
            records := [Record(name, at, bytes(1900)) for at in range(1, 1000) for name in "ab"]
        )
        store.full = True
        await store.delete_stream("a")
        assert size_of(tmp_path) < 2.5 * MIB
        assert await store.journal("b", 0) == records[1::2]
        await store.close()

    asyncio.run(run())


def without_auto_vacuum(folder):
    asyncio.run(SqliteStore(folder).close())
    with closing(sqlite3.connect(folder / FILE_NAME)) as database:
        database.executescript("PRAGMA auto_vacuum = NONE; VACUUM;")


def test_the_backup_of_an_older_database_can_shrink(tmp_path):
    without_auto_vacuum(tmp_path)
    with closing(sqlite3.connect(back_up(tmp_path, tmp_path / "copy"))) as database:
        assert database.execute("PRAGMA auto_vacuum").fetchone() == (space.INCREMENTAL,)
