"""Compiling the kernels for complex signals when a stream first needs them. A service of real ones never does.

A child process compiles into the disk cache, since the compiler holds the GIL and cannot be interrupted. A thread
then only has to load them.
"""

import asyncio
import logging
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Literal, get_args

import sparsetap as st
from sparsetap.specs import AnySpec

from ...concurrency.children import Child, end_with_parent

log = logging.getLogger(__name__)

Kind = Literal["fir", "narmax"]
KINDS: tuple[Kind, ...] = get_args(Kind)


class ComplexKernels:
    """`on_loaded` is called on the event loop, after each kind."""

    def __init__(self, on_loaded: Callable[[], None]) -> None:
        self._on_loaded = on_loaded
        self._loaded: set[Kind] = set()
        self._tasks: dict[Kind, asyncio.Task[None]] = {}
        self._turn = asyncio.Lock()
        """One kind at a time: they share kernels, and the streams keep the other cores."""
        self._thread = ThreadPoolExecutor(1, "compiler")
        self._loading: Future[None] | None = None
        self._closed = False

    @property
    def busy(self) -> bool:
        """Whether the thread is at work. It holds even after the event loop has ended."""
        return self._loading is not None and not self._loading.done()

    def request(self, spec: AnySpec) -> bool:
        """Whether a filter with this spec can run now. If not, what it lacks is on its way."""
        if not spec.complex:
            return True
        lacking = [kind for kind in _kinds_for(spec) if kind not in self._loaded]
        for kind in lacking:
            if kind not in self._tasks and not self._closed:
                self._tasks[kind] = asyncio.create_task(self._prepare(kind))
        return not lacking

    async def until_loaded(self, spec: AnySpec) -> None:
        if not self.request(spec) and not self._closed:
            await asyncio.wait([self._tasks[kind] for kind in _kinds_for(spec)])

    def close(self) -> None:
        self._closed = True
        for task in self._tasks.values():
            task.cancel()
        self._thread.shutdown(wait=False)

    async def _prepare(self, kind: Kind) -> None:
        from sparsetap.numerics.jit import is_caching

        async with self._turn:
            log.info("preparing the %s filters for complex signals", kind)
            if is_caching():
                with suppress(OSError):  # Whatever the child does not do, the thread does.
                    async with Child(__name__, kind) as child:
                        await child.wait()
            self._loading = self._thread.submit(_warm_up, kind)
            try:
                await asyncio.wrap_future(self._loading)
            except Exception:  # The streams then compile what they need themselves, or show the fault.
                log.exception("the %s filters for complex signals could not be prepared", kind)
        self._loaded.add(kind)
        self._on_loaded()


def _kinds_for(spec: AnySpec) -> tuple[Kind, ...]:
    return (spec.kind,) if spec.kind else KINDS


def _warm_up(kind: Kind) -> None:
    st.warm_up(kind, complex=True)


if __name__ == "__main__":
    end_with_parent()
    _warm_up(KINDS[KINDS.index(sys.argv[1])])
