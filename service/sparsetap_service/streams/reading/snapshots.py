"""Frozen models. A snapshot keeps the filter's checkpoint beside the model's JSON, and outlives its stream."""

import asyncio
import secrets
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, TypeVar

import orjson

import sparsetap as st
from sparsetap_client.pairs import complex_signals, listed

from ...errors import Conflict, Invalid, NotFound
from ...store.base import SnapshotStore, SnapshotSummary
from ..paging import Json, paged

MAX_PREDICTIONS = 1_000_000
"""Samples times steps in one request, which bounds the answer."""
MAX_PREDICTION_WORK = 10**9
"""The same times the factors in the model's terms, which keeps a request to seconds."""

T = TypeVar("T")


class Snapshots:
    def __init__(self, store: SnapshotStore, most: int) -> None:
        self._store, self._most = store, most
        self._saving = asyncio.Lock()
        self._predicting = asyncio.Lock()
        """One at a time, so that predictions cannot take every core from the streams."""

    async def save(self, stream: str, label: str, model: Json, checkpoint: bytes) -> Json:
        async with self._saving:
            if await self._store.count_snapshots() >= self._most:
                raise Conflict(
                    f"the limit of {self._most:,} snapshots is reached; "
                    "delete one, or raise SPARSETAP_MAX_SNAPSHOTS"
                )
            now = datetime.now(UTC)
            # Ids sort by time, so a listing in order of id is oldest first.
            name = f"{now:%Y%m%dT%H%M%S%f}-{secrets.token_hex(3)}"
            summary = SnapshotSummary(name, stream, now.isoformat(), label, model["samples"])
            await self._store.save_snapshot(summary, orjson.dumps(model), checkpoint)
        return summary._asdict()

    async def page(self, stream: str | None, after: str, limit: int) -> Json:
        found = await self._store.snapshots(stream, after, limit + 1)
        return paged("snapshots", [summary._asdict() for summary in found], limit)

    async def model(self, snapshot: str) -> st.Model:
        return await _read(snapshot, await self._store.snapshot_model(snapshot), st.Model.from_json)

    async def state(self, snapshot: str) -> tuple["st.OnlineFilter", bytes]:
        """The filter, and the checkpoint that it was loaded from."""
        stored = await self._store.snapshot_checkpoint(snapshot)
        return await _read(snapshot, stored, lambda data: (st.restore(data), data))

    async def delete(self, snapshot: str) -> None:
        if not await self._store.delete_snapshot(snapshot):
            raise _missing(snapshot)

    async def predict(self, snapshot: str, u: list[Any] | None, y: list[Any] | None, steps: int) -> Json:
        model = await self.model(snapshot)
        if (count := max(len(u or ()), len(y or ()))) * steps > MAX_PREDICTIONS:
            raise Invalid(f"{count:,} samples times {steps:,} steps is over the limit of {MAX_PREDICTIONS:,}")
        if count * steps * (factors := _factors(model)) > MAX_PREDICTION_WORK:
            raise Invalid(
                f"{count:,} samples times {steps:,} steps times the model's {factors:,} factors is over the "
                f"limit of {MAX_PREDICTION_WORK:,}; send fewer samples, or ask for fewer steps"
            )
        async with self._predicting:
            try:
                return {"predicted": await asyncio.to_thread(_predicted, model, u, y, steps)}
            except ValueError as error:
                raise Invalid(str(error)) from None


def _predicted(model: st.Model, u: list[Any] | None, y: list[Any] | None, steps: int) -> list[Any]:
    inputs, output = complex_signals(u, y) if model.spec.complex else (u, y)
    return listed(model.predict(inputs, output, steps))


def _factors(model: st.Model) -> int:
    """The most that one predicted value multiplies together. A Gaussian term has a factor for each of its lags."""
    spec = model.spec
    if spec.kind == "fir":
        return len(model.terms)
    return len(model.terms) * max(spec.degree, sum(map(len, spec.lags[:-1])) if spec.rbf else 1)


async def _read(snapshot: str, stored: bytes | None, parse: Callable[[bytes], T]) -> T:
    if stored is None:
        raise _missing(snapshot)
    try:
        return await asyncio.to_thread(parse, stored)
    except ValueError as error:
        raise Conflict(f'snapshot "{snapshot}" cannot be used: {error}') from None


def _missing(snapshot: str) -> NotFound:
    return NotFound(f'there is no snapshot "{snapshot}"')
