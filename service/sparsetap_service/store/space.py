"""Room on the disk: giving it back after a deletion, and keeping some for deleting once the disk is full.

Even a deletion is first written to SQLite's log, so it needs room before it frees any.
"""

import os
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path

RESERVE_NAME = "reserve"
RESERVE_BYTES = 16 * 2**20
"""Twice what the log holds when SQLite moves it into the database, which may have to grow by as much."""
PIECE_BYTES = 2**18
PAGES_A_STEP = 512
"""Given back in one transaction, so that commits get in between, and the log stays within the reserve."""
CONVERTED_BYTES = 2**28
"""An older database with no more data than this is rewritten at the start, in seconds, so that it can shrink."""
INCREMENTAL = 2
"""SQLite's number for that kind of `auto_vacuum`."""


class Reserve:
    """A file that only takes up room."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / RESERVE_NAME
        self._lent = 0

    def fill(self) -> None:
        """Grow to full size, but to no more than half of the room that is left, or what it last gave up."""
        with suppress(OSError), self._file.open("ab", buffering=0) as file:
            room = (held := file.tell()) + shutil.disk_usage(self._file).free
            wanted = min(RESERVE_BYTES, max(room // 2, min(room, self._lent))) - held
            if wanted > 0 and hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), held, wanted)
                return
            for _ in range(wanted // PIECE_BYTES):
                file.write(os.urandom(PIECE_BYTES))  # Zeros would take no room where files are compressed.

    def release(self) -> None:
        with suppress(OSError):
            self._lent = self._file.stat().st_size
            self._file.unlink()


def allow_shrinking(database: sqlite3.Connection) -> None:
    """Convert a database that was made without `auto_vacuum`. Without room for that, it stays as it is."""
    data = (_read(database, "page_count") - _read(database, "freelist_count")) * _read(database, "page_size")
    if _read(database, "auto_vacuum") != INCREMENTAL and data <= CONVERTED_BYTES:
        with suppress(sqlite3.OperationalError):
            database.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM;")
        empty_log(database)


def shrink(database: sqlite3.Connection) -> bool:
    """Give some free pages back to the file system. Returns whether there are more."""
    with suppress(sqlite3.OperationalError):
        free = _read(database, "freelist_count")
        database.executescript(f"PRAGMA incremental_vacuum({PAGES_A_STEP});")
        empty_log(database)
        return 0 < _read(database, "freelist_count") < free
    return False


def empty_log(database: sqlite3.Connection) -> None:
    """Move the log into the database, if there is room and no backup is reading it."""
    patience = _read(database, "busy_timeout")
    database.execute("PRAGMA busy_timeout = 0")
    with suppress(sqlite3.OperationalError):
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
    database.execute(f"PRAGMA busy_timeout = {patience}")


def _read(database: sqlite3.Connection, pragma: str) -> int:
    return int(database.execute(f"PRAGMA {pragma}").fetchall()[0][0])
