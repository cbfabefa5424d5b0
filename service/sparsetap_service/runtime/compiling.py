"""Compiling the filters at a first start, on two cores: a second process puts one kind into the disk cache."""

import asyncio
import os
from contextlib import suppress

import sparsetap as st

from ..concurrency.children import Child, end_with_parent

COLD_SECONDS = 4.0
"""Loading from the cache takes less than this."""


def _can_share_work() -> bool:
    from sparsetap.numerics.jit import is_caching

    return (os.cpu_count() or 1) > 1 and is_caching()


async def compile_filters() -> None:
    # Even the import is too slow for the event loop.
    first = asyncio.create_task(asyncio.to_thread(lambda: st.warm_up("narmax")))
    if not (await asyncio.wait([first], timeout=COLD_SECONDS))[0] and await asyncio.to_thread(
        _can_share_work
    ):
        with suppress(OSError):  # Whatever the other process does not do is done below.
            async with Child(__name__) as child:
                await child.wait()
    await first
    await asyncio.to_thread(st.warm_up)


if __name__ == "__main__":
    end_with_parent()
    with suppress(KeyboardInterrupt):
        st.warm_up("fir")
