"""Two patterns that asyncio has no name for."""

import asyncio
from collections.abc import Coroutine
from typing import Any


def pulse(event: asyncio.Event) -> None:
    """Wake those who wait now, and nobody who comes later. Each checks its own condition again."""
    event.set()
    event.clear()


async def first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run `jobs` until one ends, cancel the others, and raise what the first one raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
