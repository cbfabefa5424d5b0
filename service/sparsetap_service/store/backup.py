"""A consistent copy of the database, taken while the service runs."""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from .sqlite import FILE_NAME, existing_file


def back_up(data: Path, destination: Path) -> Path:
    """Make `destination` a data folder of its own, and return the file in it. Nothing is overwritten."""
    source, target = existing_file(data), destination / FILE_NAME
    if target.exists():
        raise ValueError(f"{target} exists already; choose a new folder")
    destination.mkdir(parents=True, exist_ok=True)
    partial = target.with_suffix(".partial")
    partial.unlink(missing_ok=True)
    try:
        # One read transaction, which in WAL mode holds up no writer.
        with closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", uri=True)) as database:
            with suppress(
                sqlite3.OperationalError
            ):  # It also tries to change the source, which is read-only.
                database.execute("PRAGMA auto_vacuum = INCREMENTAL")
            database.execute("VACUUM INTO ?", (str(partial),))
    except sqlite3.Error as error:
        partial.unlink(missing_ok=True)
        raise OSError(f"cannot copy {source}: {error}") from None
    with partial.open("rb+") as file:
        os.fsync(file.fileno())
    return partial.rename(target)
