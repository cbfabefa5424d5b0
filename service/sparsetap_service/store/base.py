"""What the service needs from storage. Payloads are opaque here: they carry their own version and checksum."""

import secrets
from collections.abc import Sequence
from typing import NamedTuple, Protocol


class Record(NamedTuple):
    """A piece of a stream's journal, or the checkpoint that stands for the journal up to `position`."""

    stream: str
    position: int
    """Counts from 1 within the stream."""
    payload: bytes


class HistoryItem(NamedTuple):
    """An event or a past model of a stream. The store gives each an id, higher than any before."""

    stream: str
    kind: str
    clock: int | None
    payload: bytes


class SnapshotSummary(NamedTuple):
    id: str
    stream: str
    created: str
    label: str
    samples: int


class SnapshotStore(Protocol):
    async def save_snapshot(self, summary: SnapshotSummary, model: bytes, checkpoint: bytes) -> None: ...

    async def count_snapshots(self) -> int: ...

    async def snapshots(self, stream: str | None, after: str, limit: int) -> list[SnapshotSummary]:
        """In order of id."""

    async def snapshot_model(self, snapshot: str) -> bytes | None: ...

    async def snapshot_checkpoint(self, snapshot: str) -> bytes | None: ...

    async def delete_snapshot(self, snapshot: str) -> bool:
        """Whether there was one."""


class Store(SnapshotStore, Protocol):
    """A write is durable when it returns. A method that fails raises `Unavailable`.

    It has then changed nothing; or else the store cannot tell, and refuses every later write.
    """

    gathering_seconds: float
    """How long it may be worth waiting for more records, where commits are costly."""

    async def definitions(self) -> dict[str, bytes]:
        """By id of the stream."""

    async def create_stream(self, stream: str, definition: bytes) -> None:
        """Add a stream with an empty journal."""

    async def redefine_stream(self, stream: str, definition: bytes) -> None:
        """Replace the definition, and keep the rest."""

    async def delete_stream(self, stream: str) -> None:
        """Remove the definition, the journal and the checkpoints. Snapshots stay."""

    async def append(self, records: Sequence[Record]) -> None:
        """Add to the journals of several streams in one commit."""

    async def journal(self, stream: str, after: int) -> list[Record]:
        """The records past a position, oldest first."""

    async def checkpoints(self, stream: str, most: int = 2) -> list[Record]:
        """Newest first."""

    async def save_checkpoint(self, checkpoint: Record, fallback: int) -> None:
        """Keep this checkpoint and the one at `fallback`, and trim the journal up to `fallback`."""

    async def add_history(self, items: Sequence[HistoryItem]) -> None: ...

    async def history(self, stream: str, kind: str, after: int, limit: int) -> list[tuple[int, bytes]]:
        """Ids and payloads, oldest first."""

    async def last_history_id(self) -> int: ...

    async def last_clock(self, stream: str) -> int:
        """The highest clock in a stream's history, or -1."""

    async def trim_history(self, stream: str, kind: str, most: int, thin: bool) -> None:
        """Past `most`, drop the oldest or, to `thin`, every other one but the latest quarter."""

    async def notes(self, topic: str) -> dict[str, str]:
        """Small facts that outlive the process, by key."""

    async def set_note(self, topic: str, key: str, value: str | None) -> None:
        """`None` removes the note."""

    async def close(self) -> None: ...


def surplus(ids: list[int], most: int, thin: bool) -> list[int]:
    """The items that `trim_history` drops."""
    if len(ids) <= most:
        return []
    return ids[1 : -most // 4 : 2] if thin else ids[:-most]


async def identity(store: Store) -> str:
    """A random name that stays with the store."""
    if (name := (await store.notes("instance")).get("name")) is None:
        await store.set_note("instance", "name", name := secrets.token_hex(6))
    return name
