"""Opening the SQLite file and bringing its tables up to date."""

import sqlite3
from pathlib import Path

from . import space

APPLICATION_ID = int.from_bytes(b"STAP")
PAGE_BYTES = 8192
WAL_BYTES = 64 * 2**20
"""What the write-ahead log shrinks to after a burst."""

MIGRATIONS = (
    """
    CREATE TABLE streams (id TEXT PRIMARY KEY, definition BLOB NOT NULL);
    CREATE TABLE journal (
        stream TEXT NOT NULL, position INTEGER NOT NULL, payload BLOB NOT NULL, UNIQUE (stream, position)
    );
    CREATE TABLE checkpoints (
        stream TEXT NOT NULL, position INTEGER NOT NULL, payload BLOB NOT NULL, UNIQUE (stream, position)
    );
    CREATE TABLE snapshots (
        id TEXT PRIMARY KEY, stream TEXT NOT NULL, created TEXT NOT NULL, label TEXT NOT NULL,
        samples INTEGER NOT NULL, model BLOB NOT NULL, checkpoint BLOB NOT NULL
    );
    CREATE INDEX snapshots_by_stream ON snapshots (stream, id);
    CREATE TABLE notes (topic TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (topic, key));
    """,
    """
    CREATE TABLE marks (
        id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, kind TEXT NOT NULL, clock INTEGER,
        payload BLOB NOT NULL
    );
    CREATE INDEX marks_by_stream ON marks (stream, kind, id);
    """,
)
"""Script n takes a file from version n to n + 1. Add new ones; never edit one that has been released."""


def claim(folder: Path) -> sqlite3.Connection:
    """Keep other processes out of `folder` until the connection is closed or this process dies."""
    # SQLite's own file lock works on every platform, and leaves nothing stale after a crash.
    lock = sqlite3.connect(folder / "lock", timeout=0, isolation_level=None, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise OSError(f"another sparsetap service is using the data folder {folder}") from None
        raise
    return lock


def connect(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, check_same_thread=False)
    try:
        version = _version(database, path)
        database.executescript(f"""
            PRAGMA page_size = {PAGE_BYTES};
            {"" if version else "PRAGMA auto_vacuum = INCREMENTAL;"}
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = FULL;
            -- On macOS a plain fsync leaves the data in the drive's cache. Other systems ignore these two.
            PRAGMA fullfsync = ON;
            PRAGMA checkpoint_fullfsync = ON;
            PRAGMA journal_size_limit = {WAL_BYTES};
            -- Some builds overwrite deleted pages, which would write every sample twice more.
            PRAGMA secure_delete = OFF;
        """)
        for reached, script in enumerate(MIGRATIONS[version:], version + 1):
            stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {reached};"
            database.executescript(f"BEGIN; {script} {stamp} COMMIT;")
        space.allow_shrinking(database)
    except BaseException:
        database.close()
        raise
    return database


def _version(database: sqlite3.Connection, path: Path) -> int:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    (owner,) = database.execute("PRAGMA application_id").fetchone()
    if owner != APPLICATION_ID and database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise OSError(f"{path} is another program's database")
    if version > len(MIGRATIONS):
        raise OSError(
            f"{path} has schema version {version}, and this release reads up to {len(MIGRATIONS)}; "
            "upgrade sparsetap"
        )
    return int(version)
