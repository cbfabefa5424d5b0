"""Copying a data folder into a cluster. It uses both through `Store`, and can be run again after a failure."""

import asyncio
import hashlib
from collections.abc import Sequence
from contextlib import AsyncExitStack

from ..concurrency.tasks import all_of
from ..settings import Settings
from ..store.base import HistoryItem, Store, identity
from ..store.jetstream.bus import Bus
from ..store.jetstream.claim import Claim
from ..store.jetstream.layout import provision
from ..store.jetstream.partition import PartitionStore
from ..store.sqlite import SqliteStore, existing_file
from ..streams.fleet import partition_of
from ..streams.pipeline.history import EVENT, KEPT
from ..streams.reading.publications import DELETED
from .membership import members

CONNECT_SECONDS = 10
MIGRATED = "migrated"
"""A topic of notes: the folder that each stream came from, and its state once all of it has."""
EVERYTHING = 2**31


async def copy_folder(settings: Settings) -> tuple[int, list[str], int]:
    """The count of streams copied, those copied earlier that the folder has no more, and the count of snapshots."""
    existing_file(settings.data)
    async with AsyncExitStack() as opened:
        opened.push_async_callback((source := SqliteStore(settings.data)).close)
        opened.push_async_callback((bus := Bus(settings)).close)
        try:
            await asyncio.wait_for(bus.connect(), CONNECT_SECONDS)
        except TimeoutError:
            raise OSError(f"cannot reach NATS at {bus.problem}") from None
        # A new cluster takes the folder's identity, and with it the messages that the broker keeps for it.
        layout = await provision(bus, settings, origin := await identity(source))
        if running := await members(bus, layout):
            raise ValueError(f"stop the cluster's instances first; these are running: {', '.join(running)}")
        targets = []
        for number in range(layout.partitions):
            await (claim := Claim(bus, layout, str(number))).take("migration")
            targets.append(PartitionStore(bus, layout, claim))
        await all_of(*(target.open() for target in targets))
        return *await _copy_streams(source, targets, origin), await _copy_snapshots(source, targets[0])


async def _copy_streams(source: Store, targets: Sequence[Store], origin: str) -> tuple[int, list[str]]:
    definitions = await source.definitions()
    wanted = {
        name: f"{origin} {await _state(source, name, definition)}" for name, definition in definitions.items()
    }
    clashes, extra = [], []
    for target in targets:
        notes = await target.notes(MIGRATED)
        for name, definition in (await target.definitions()).items():
            noted = notes.get(name, "")
            if name not in definitions:
                extra += [name] * noted.startswith(origin)
            elif noted == wanted[name]:
                del wanted[name]
            # A partial copy may be replaced, and so may one that has not changed in the cluster.
            elif noted not in (origin, f"{origin} {await _state(target, name, definition)}"):
                clashes.append(name)
    if clashes:
        raise ValueError(
            f"nothing was copied, since it would replace what {len(clashes):,} stream(s) have learnt in the "
            f"cluster; delete them on one side: {', '.join(sorted(clashes)[:10])}"
        )

    async def fill(number: int, target: Store) -> None:
        for name, note in wanted.items():
            if partition_of(name, len(targets)) == number:
                await target.set_note(MIGRATED, name, origin)
                await _copy_stream(source, target, name, definitions[name])
                await target.set_note(MIGRATED, name, note)

    await all_of(*(fill(*pair) for pair in enumerate(targets)))
    for name in await source.notes(DELETED):
        await targets[partition_of(name, len(targets))].set_note(DELETED, name, "")
    return len(wanted), sorted(extra)


async def _state(store: Store, name: str, definition: bytes) -> str:
    """Changes whenever the stream does. The journal always keeps its last record."""
    last = [record.payload for record in (await store.journal(name, 0))[-1:]]
    return hashlib.sha256(b"".join([definition, *last])).hexdigest()[:16]


async def _copy_stream(source: Store, target: Store, name: str, definition: bytes) -> None:
    await target.create_stream(name, definition)
    await target.append(await source.journal(name, 0))
    fallback = 0
    for checkpoint in reversed(await source.checkpoints(name)):
        await target.save_checkpoint(checkpoint, fallback)
        fallback = checkpoint.position
    clock = await source.last_clock(name)
    for kind in KEPT:
        items = [
            HistoryItem(name, kind, None, payload)
            for _, payload in await source.history(name, kind, 0, EVERYTHING)
        ]
        if items and kind == EVENT and clock >= 0:
            items[-1] = items[-1]._replace(clock=clock)  # Only the highest is ever read.
        await target.add_history(items)


async def _copy_snapshots(source: Store, target: Store) -> int:
    had = {summary.id for summary in await target.snapshots(None, "", EVERYTHING)}
    new = [summary for summary in await source.snapshots(None, "", EVERYTHING) if summary.id not in had]
    for summary in new:
        model, checkpoint = (
            await source.snapshot_model(summary.id),
            await source.snapshot_checkpoint(summary.id),
        )
        await target.save_snapshot(summary, model or b"", checkpoint or b"")
    return len(new)
