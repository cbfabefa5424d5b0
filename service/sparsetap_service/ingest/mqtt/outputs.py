"""Predictions and residuals to a broker, for the streams that ask. A slow broker gets fewer, longer messages."""

import asyncio
from contextlib import suppress
from dataclasses import replace

from sparsetap_client.wire import Outputs, decode_outputs, encode_outputs, encode_outputs_json

from ...errors import ServiceError
from ...streams.hub import Hub
from ...streams.reading.outputs import Cursor
from .requests import Requests

PACKET_BYTES = 120_000
"""The most that is published at once: within the 128 KB of the strictest hosted brokers."""
FIELDS_BYTES, SAMPLE_BYTES, COMPLEX_SAMPLE_BYTES = 160, 50, 104
"""The most that JSON takes for a message's numbering, for a sample, and for a complex one."""
REST_SECONDS = 0.001
"""For each stream of a round, so that samples keep most of the event loop."""
RETRY_SECONDS = 1.0


class OutputPublisher:
    def __init__(self, requests: Requests, hub: Hub, prefix: str) -> None:
        self._requests, self._hub, self._prefix = requests, hub, prefix
        self._round = asyncio.Lock()

    async def run(self) -> None:
        while True:
            rest = RETRY_SECONDS
            with suppress(ServiceError):  # What was not confirmed is still due at the next round.
                await self._hub.outputs.until_unpublished()
                rest = REST_SECONDS * await self._publish_round()
            await asyncio.sleep(rest)

    async def flush(self) -> None:
        while await self._publish_round():
            pass

    async def _publish_round(self) -> int:
        """Returns how many streams had news."""
        async with self._round:
            due = await self._hub.outputs.unpublished()
            cursors = await asyncio.gather(*(self._publish(*news) for news in due))
            await self._hub.outputs.published(cursors)
        return len(due)

    async def _publish(self, stream: str, binary: bool, message: bytes) -> tuple[str, Cursor]:
        topic, outputs = f"{self._prefix}/{stream}/outputs", decode_outputs(message)
        each = COMPLEX_SAMPLE_BYTES if outputs.predicted.dtype.kind == "c" else SAMPLE_BYTES
        size = max((min(self._requests.room(topic), PACKET_BYTES) - FIELDS_BYTES) // each, 1)
        for start in range(0, len(outputs.predicted) or 1, size):
            part = _part(outputs, start, start + size)
            await self._requests.publish(topic, (encode_outputs if binary else encode_outputs_json)(part))
        return stream, outputs.cursor


def _part(outputs: Outputs, start: int, stop: int) -> Outputs:
    return replace(
        outputs,
        predicted=outputs.predicted[start:stop],
        residual=outputs.residual[start:stop],
        first=(outputs.first or 0) + start,
        missed=0 if start else outputs.missed,
    )
