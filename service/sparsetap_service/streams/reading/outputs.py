"""The filtered signal, for readers other than its sender. A reader has only a cursor, so a slow one costs nothing."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from itertools import islice

from sparsetap_client.pairs import listed
from sparsetap_client.wire import Outputs, encode_outputs

from ..paging import Json
from ..pipeline.group_commit import Pipeline
from ..state.outputs import READ_SECONDS
from ..state.stream import Stream

Cursor = tuple[int, int]
"""The `run` of a stream's numbering, and the number of the next sample to read."""
MESSAGE_SAMPLES, COMPLEX_MESSAGE_SAMPLES = 8192, 2048
"""The most in one message. Their JSON holds the event loop for about a millisecond."""
WAIT_SECONDS = READ_SECONDS / 4
"""The longest wait for news, after which a reader asks again and so still counts as one."""
STREAMS_A_ROUND = 32
"""Of those whose outputs wait for the broker. Their messages together take at most 4 MiB."""


class OutputReaders:
    def __init__(self, pipeline: Pipeline, find: Callable[[str], Awaitable[Stream]]) -> None:
        self._pipeline, self._find = pipeline, find
        self._published: dict[str, Cursor] = {}
        """How far the broker has the outputs of each stream that publishes them."""
        self._due: dict[str, Stream] = {}
        """Those with news for it, longest waiting first."""
        self._news = asyncio.Event()

    async def recent(self, name: str, last: int) -> Json:
        """The last samples that are held, with their signals. None is a missing value."""
        await self._pipeline.glance(stream := await self._open(name))
        outputs = stream.outputs
        learnt = outputs.read(outputs.end - last, last)
        *u, y = map(listed, learnt.rows.T)
        signals = {"predicted": listed(learnt.predicted), "residual": listed(learnt.residual)}
        return {"first": learnt.first, "run": outputs.run, "u": u, "y": y} | signals

    async def cursor(self, name: str) -> Cursor:
        """That of the next sample to be stored."""
        return _head(await self._open(name))

    async def follow(self, name: str, cursor: Cursor) -> bytes:
        """Wait for what comes after `cursor`, and give it as a binary message. After a long wait that is empty."""
        stream = await self._open(name)
        with suppress(TimeoutError):
            async with asyncio.timeout(WAIT_SECONDS):
                while not _has_news(stream, cursor):
                    await stream.changed.wait()
                    if stream.ended:
                        raise stream.ended
        return _message(stream, cursor)

    def note(self, stream: Stream) -> None:
        """The stream is new or has changed, in any way."""
        if stream.deleted or not self._pipeline.publishes(stream):
            self._published.pop(stream.id, None)
            self._due.pop(stream.id, None)
        elif _has_news(stream, self._published.setdefault(stream.id, _head(stream))):
            self._due[stream.id] = stream
            self._news.set()

    async def until_unpublished(self) -> None:
        while not self._due:
            self._news.clear()
            await self._news.wait()

    async def unpublished(self) -> list[tuple[str, bool, bytes]]:
        """For some streams with news: the id, whether the broker is to get it in binary, and a binary message."""
        return [
            (
                name,
                stream.defined.options.publish_outputs == "binary",
                _message(stream, self._published[name]),
            )
            for name, stream in islice(self._due.items(), STREAMS_A_ROUND)
        ]

    async def published(self, cursors: Sequence[tuple[str, Cursor]]) -> None:
        for name, cursor in cursors:
            if stream := self._due.pop(name, None):
                self._published[name] = cursor
                self.note(stream)

    async def _open(self, name: str) -> Stream:
        stream = await self._find(name)
        self._pipeline.note_reading(stream)
        return stream


def _head(stream: Stream) -> Cursor:
    return stream.outputs.run, stream.stored.samples


def _is_void(stream: Stream, cursor: Cursor) -> bool:
    """Whether it is from before a reset or a restore, or from an earlier stream with this id."""
    return cursor[0] != stream.outputs.run or cursor[1] > stream.stored.samples


def _has_news(stream: Stream, cursor: Cursor) -> bool:
    return _is_void(stream, cursor) or cursor[1] < stream.outputs.end


def _message(stream: Stream, cursor: Cursor) -> bytes:
    outputs = stream.outputs
    wanted = outputs.origin if _is_void(stream, cursor) else cursor[1]
    learnt = outputs.read(wanted, COMPLEX_MESSAGE_SAMPLES if stream.spec.complex else MESSAGE_SAMPLES)
    missed = learnt.first - wanted
    return encode_outputs(
        Outputs(learnt.predicted, learnt.residual, learnt.first, outputs.run, missed, stream.stored.samples)
    )
