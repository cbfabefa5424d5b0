import asyncio
from contextlib import suppress

import pytest

from sparsetap_service.concurrency.tasks import cancellable


async def deaf():
    with suppress(asyncio.CancelledError):
        await asyncio.Future()
    return "answer"


def test_a_swallowed_cancellation_still_ends_the_task_and_lets_it_clean_up():
    cleaned = []

    async def work():
        try:
            await cancellable(deaf())
        finally:
            cleaned.append(await cancellable(asyncio.sleep(0, "done")))

    async def main():
        task = asyncio.create_task(work())
        await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task])
        return task.cancelled()

    assert asyncio.run(main())
    assert cleaned == ["done"]


def test_a_swallowed_timeout_is_still_a_timeout():
    async def main():
        async with asyncio.timeout(0):
            await cancellable(deaf())

    with pytest.raises(TimeoutError):
        asyncio.run(main())
