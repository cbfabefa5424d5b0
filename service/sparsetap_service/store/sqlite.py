"""The embedded store: one SQLite file, used from one thread. The history is in the table `marks`."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from ..errors import Unavailable
from . import schema, space
from .base import HistoryItem, Record, SnapshotSummary, surplus

FILE_NAME = "sparsetap.db"
ROWS_A_STATEMENT = 256
"""Every statement gives up the GIL and must win it back from the event loop, so rows go in many at a time."""
ROWS_A_SWEEP = 128
"""Deleted in one transaction on a full disk. Each may change a page or two, and the log must fit the reserve."""
REPACKED_SHARE = 0.1
"""Of a table's rows. If a sweep takes fewer, packing the rest together costs too much for the room that it gives."""
OF_STREAMS = ("journal", "checkpoints", "marks")
"""The tables whose rows belong to a stream."""

T = TypeVar("T")
Statement = tuple[str, Sequence[object]]


def existing_file(folder: Path) -> Path:
    """The database of a data folder that must have one already."""
    if not (file := folder / FILE_NAME).is_file():
        raise ValueError(f"there is no {file}; give the service's folder with --data")
    return file


class SqliteStore:
    """Implements `Store`. Raises `OSError` if the folder cannot be used."""

    gathering_seconds = 0.0

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OSError(f"cannot make the data folder {folder}: {error.strerror}") from None
        with ExitStack() as opened:
            try:
                opened.enter_context(closing(schema.claim(folder)))
                self._database = opened.enter_context(closing(schema.connect(folder / FILE_NAME)))
            except sqlite3.Error as error:
                raise OSError(f"cannot open {folder / FILE_NAME}: {error}") from None
            self._opened = opened.pop_all()
        self._reserve = space.Reserve(folder)
        self._reserve.fill()
        self._thread = ThreadPoolExecutor(1, "store")

    async def definitions(self) -> dict[str, bytes]:
        return dict(await self._run(("SELECT id, definition FROM streams", ())))

    async def create_stream(self, stream: str, definition: bytes) -> None:
        await self._run(*_erase(stream), ("INSERT INTO streams VALUES (?, ?)", (stream, definition)))

    async def redefine_stream(self, stream: str, definition: bytes) -> None:
        await self._run(("UPDATE streams SET definition = ? WHERE id = ?", (definition, stream)))

    async def delete_stream(self, stream: str) -> None:
        try:
            await self._run(*_erase(stream))
        except Unavailable:
            # The definition's row alone decides, and needs little room.
            await self._on_thread(lambda: self._with_reserve(_erase(stream)[-1:], sweep=True))
        await self._shrink()

    async def append(self, records: Sequence[Record]) -> None:
        await self._run(*_inserts("journal", records))

    async def journal(self, stream: str, after: int) -> list[Record]:
        query = "SELECT * FROM journal WHERE stream = ? AND position > ? ORDER BY position"
        return [Record(*row) for row in await self._run((query, (stream, after)))]

    async def checkpoints(self, stream: str, most: int = 2) -> list[Record]:
        query = "SELECT * FROM checkpoints WHERE stream = ? ORDER BY position DESC LIMIT ?"
        return [Record(*row) for row in await self._run((query, (stream, most)))]

    async def save_checkpoint(self, checkpoint: Record, fallback: int) -> None:
        # Deleting first lets the new checkpoint reuse the pages, which matters on a full disk.
        await self._run(
            ("DELETE FROM checkpoints WHERE stream = ? AND position != ?", (checkpoint.stream, fallback)),
            ("DELETE FROM journal WHERE stream = ? AND position <= ?", (checkpoint.stream, fallback)),
            ("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?)", checkpoint),
        )

    async def add_history(self, items: Sequence[HistoryItem]) -> None:
        await self._run(*_inserts("marks (stream, kind, clock, payload)", items))

    async def history(self, stream: str, kind: str, after: int, limit: int) -> list[tuple[int, bytes]]:
        query = "SELECT id, payload FROM marks WHERE stream = ? AND kind = ? AND id > ? ORDER BY id LIMIT ?"
        return await self._run((query, (stream, kind, after, limit)))

    async def last_history_id(self) -> int:
        return int(await self._value("SELECT coalesce(max(id), 0) FROM marks"))

    async def last_clock(self, stream: str) -> int:
        return int(await self._value("SELECT coalesce(max(clock), -1) FROM marks WHERE stream = ?", stream))

    async def trim_history(self, stream: str, kind: str, most: int, thin: bool) -> None:
        query = "SELECT id FROM marks WHERE stream = ? AND kind = ? ORDER BY id"
        ids = [number for (number,) in await self._run((query, (stream, kind)))]
        if dropped := surplus(ids, most, thin):
            await self._run(
                ("DELETE FROM marks WHERE id IN (SELECT value FROM json_each(?))", (str(dropped),))
            )

    async def save_snapshot(self, summary: SnapshotSummary, model: bytes, checkpoint: bytes) -> None:
        await self._run(("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?, ?, ?)", (*summary, model, checkpoint)))

    async def count_snapshots(self) -> int:
        return int(await self._value("SELECT count(*) FROM snapshots"))

    async def snapshots(self, stream: str | None, after: str, limit: int) -> list[SnapshotSummary]:
        query = (
            "SELECT id, stream, created, label, samples FROM snapshots "
            f"WHERE id > ? {'' if stream is None else 'AND stream = ?'} ORDER BY id LIMIT ?"
        )
        values = (after, limit) if stream is None else (after, stream, limit)
        return [SnapshotSummary(*row) for row in await self._run((query, values))]

    async def snapshot_model(self, snapshot: str) -> bytes | None:
        model: bytes | None = await self._value("SELECT model FROM snapshots WHERE id = ?", snapshot)
        return model

    async def snapshot_checkpoint(self, snapshot: str) -> bytes | None:
        state: bytes | None = await self._value("SELECT checkpoint FROM snapshots WHERE id = ?", snapshot)
        return state

    async def delete_snapshot(self, snapshot: str) -> bool:
        rows = await self._insist(
            ("DELETE FROM snapshots WHERE id = ?", (snapshot,)), ("SELECT changes()", ())
        )
        await self._shrink()
        return bool(rows[0][0])

    async def notes(self, topic: str) -> dict[str, str]:
        return dict(await self._run(("SELECT key, value FROM notes WHERE topic = ?", (topic,))))

    async def set_note(self, topic: str, key: str, value: str | None) -> None:
        # The deletion of a stream begins with a note.
        if value is None:
            await self._insist(("DELETE FROM notes WHERE topic = ? AND key = ?", (topic, key)))
        else:
            await self._insist(("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)", (topic, key, value)))

    async def close(self) -> None:
        await self._on_thread(self._opened.close)
        self._thread.shutdown()

    async def _value(self, query: str, *values: object) -> Any:
        rows = await self._run((query, values))
        return rows[0][0] if rows else None

    async def _run(self, *statements: Statement) -> list[Any]:
        """Run the statements as one transaction, and return the rows of the last."""
        return await self._on_thread(lambda: self._transact(statements))

    async def _insist(self, *statements: Statement) -> list[Any]:
        """As `_run`, for a small transaction that must work on a full disk."""
        try:
            return await self._run(*statements)
        except Unavailable:
            return await self._on_thread(lambda: self._with_reserve(statements))

    async def _shrink(self) -> None:
        while await self._on_thread(lambda: space.shrink(self._database)):
            pass
        await self._on_thread(self._reserve.fill)

    async def _on_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def _with_reserve(self, statements: Sequence[Statement], sweep: bool = False) -> list[Any]:
        """All in one go, so that no samples take the room. To `sweep` is to drop the rows of deleted streams too."""
        self._reserve.release()
        try:
            space.empty_log(self._database)
            rows = self._transact(statements)
            if sweep:
                with suppress(Unavailable):  # Nothing reads what is left, and the next sweep finds it.
                    self._sweep()
            while space.shrink(self._database):
                pass
            return rows
        finally:
            self._reserve.fill()

    def _sweep(self) -> None:
        for table in OF_STREAMS:
            strays = self._rows_of(table, "stream NOT IN (SELECT id FROM streams)")
            self._in_pieces(f"DELETE FROM {table}", strays)
            # Short records of several streams share a page, which is freed only when the last has left it.
            if table == "journal" and strays:
                short = self._rows_of(table, f"length(payload) < {schema.PAGE_BYTES}")
                if len(strays) >= REPACKED_SHARE * (len(strays) + len(short)):
                    self._in_pieces("INSERT OR REPLACE INTO journal SELECT * FROM journal", short)

    def _rows_of(self, table: str, condition: str) -> list[int]:
        query = f"SELECT rowid FROM {table} WHERE {condition}"
        return sorted(number for (number,) in self._transact([(query, ())]))

    def _in_pieces(self, statement: str, rows: list[int]) -> None:
        statement += " WHERE rowid IN (SELECT value FROM json_each(?))"
        for start in range(0, len(rows), ROWS_A_SWEEP):
            self._transact([(statement, (str(rows[start : start + ROWS_A_SWEEP]),))])
            space.empty_log(self._database)

    def _transact(self, statements: Sequence[Statement]) -> list[Any]:
        rows: list[Any] = []
        try:
            with self._database:
                for statement in statements:
                    rows = self._database.execute(*statement).fetchall()
        except sqlite3.Error as error:
            raise Unavailable(f"the service cannot use its data folder: {error}") from None
        return rows


def _inserts(table: str, rows: Sequence[Sequence[object]]) -> Iterator[Statement]:
    for start in range(0, len(rows), ROWS_A_STATEMENT):
        some = rows[start : start + ROWS_A_STATEMENT]
        places = ", ".join([f"({', '.join('?' * len(some[0]))})"] * len(some))
        yield f"INSERT INTO {table} VALUES {places}", list(chain.from_iterable(some))


def _erase(stream: str) -> list[Statement]:
    return [
        *((f"DELETE FROM {table} WHERE stream = ?", (stream,)) for table in OF_STREAMS),
        ("DELETE FROM streams WHERE id = ?", (stream,)),
    ]
