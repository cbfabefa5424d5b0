"""Patterns that asyncio has no name for."""

import asyncio
from collections.abc import Awaitable, Coroutine, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


def pulse(event: asyncio.Event) -> None:
    """Wake those who wait now, and nobody who comes later. Each checks its own condition again."""
    event.set()
    event.clear()


def unwatched(task: asyncio.Task[T]) -> asyncio.Task[T]:
    """For a task whose callers may all have left when it fails. asyncio would log that as a fault."""
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    return task


async def cancellable(job: Awaitable[T]) -> T:
    """Await a job that may swallow a cancellation, as `asyncio.wait_for` does if the answer comes with it."""
    task = asyncio.current_task()
    assert task
    before = task.cancelling()
    try:
        return await job
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError


async def all_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run `jobs` to their ends. If one fails, cancel the others, and raise its error as it is."""
    await _run(jobs, asyncio.FIRST_EXCEPTION)


async def first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run `jobs` until one ends, cancel the others, and raise what the first one raised."""
    await _run(jobs, asyncio.FIRST_COMPLETED)


async def _run(jobs: Sequence[Coroutine[Any, Any, object]], until: str) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=until)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
