"""A file's bytes, and the limit on what they may unpack to."""

import importlib
import io
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from .spool import IN_MEMORY
from .table import RecordingError

MAX_BYTES = 2**30
"""The most that is held in memory at once, by a format that cannot be read in parts."""
MAX_FILE_BYTES = 2**36
"""The largest file, also after unpacking."""
CHUNK = 2**18
"""Bytes that are read at a time."""


@dataclass(frozen=True)
class Source:
    path: Path
    """For messages."""
    file: IO[bytes]
    """Open, and able to seek."""
    limit: int
    opened: ExitStack
    """Closes whatever reading it opens."""
    inner: str = ""
    """Its own name, if it was unpacked from `path`."""
    beside: Callable[[str], "Source | None"] = lambda name: None
    """Opens another file of its folder or archive. An upload has no folder."""

    @property
    def name(self) -> str:
        return self.inner or self.path.name

    @property
    def size(self) -> int:
        return self.file.seek(0, 2)

    def read(self, start: int, count: int) -> bytes:
        self.file.seek(start)
        return self.file.read(count)

    def rewound(self) -> IO[bytes]:
        self.file.seek(0)
        return self.file

    def check_unpacked(self, size: int, *, in_memory: bool = False) -> None:
        limit = min(self.limit, MAX_BYTES) if in_memory else self.limit
        if size > limit:
            raise RecordingError(f"{self.path} unpacks to {size:,} bytes, and the limit is {limit:,}")

    def rewritten(self, parts: Iterable[bytes]) -> "Source":
        """The same file with other content, which is kept in a temporary one."""
        file = self.opened.enter_context(tempfile.SpooledTemporaryFile(IN_MEMORY, prefix="sparsetap-"))  # noqa: SIM115
        for part in parts:
            if file.tell() + len(part) > self.limit:
                raise RecordingError(f"{self.path} unpacks to too many bytes: the limit is {self.limit:,}")
            file.write(part)
        return replace(self, file=file)

    def library(self, module: str, kind: str) -> Any:
        try:
            return importlib.import_module(module)
        except (ImportError, OSError):
            raise RecordingError(
                f"{self.path} is {kind}, which needs the extra formats: pip install 'sparsetap[formats]'"
            ) from None

    @contextmanager
    def guarded(self, advice: str = "") -> Iterator[None]:
        """Around a library's work. A damaged file trips them in too many ways to list."""
        try:
            yield
        except (RecordingError, MemoryError):
            raise
        except BaseException as error:
            # A panic in Rust is no Exception.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            raise RecordingError(f"{self.path} cannot be read: {error}{advice}") from None


def chunks_of(file: IO[bytes]) -> Iterator[bytes]:
    while chunk := file.read(CHUNK):
        yield chunk


def open_source(path: Path, opened: ExitStack) -> Source:
    """The path "-" is standard input."""
    if str(path) == "-" and not path.exists():
        piped = Source(Path("standard input"), sys.stdin.buffer, MAX_FILE_BYTES, opened)
        return piped.rewritten(chunks_of(piped.file))
    if path.is_fifo():
        raise RecordingError(f"{path} is a pipe; give - to read standard input, or save it to a file first")

    def beside(name: str) -> Source | None:
        other = path.parent / name
        return (
            open_source(other.absolute() if name == "-" else other, opened)
            if other.name == name and os.path.isfile(other)
            else None
        )

    return Source(path, opened.enter_context(path.open("rb")), MAX_FILE_BYTES, opened, beside=beside)


def uploaded(files: Sequence[tuple[str, bytes]], limit: int, opened: ExitStack) -> list[Source]:
    """Files by name and content, which have only each other beside them."""

    def beside(name: str) -> Source | None:
        return next((source for source in sources if source.name == name), None)

    sources = [Source(Path(name), io.BytesIO(data), limit, opened, beside=beside) for name, data in files]
    return sources
