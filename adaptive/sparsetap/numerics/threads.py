"""Holding BLAS to one thread. On small matrices its threads only spin, which doubles the processor time or worse."""

import functools
import threading
from contextlib import ContextDecorator
from typing import Any


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which is found only once it is loaded)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread(ContextDecorator):
    """The limit is the whole process's, so the first thread to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                counts = ((library, library.get_num_threads()) for library in _libraries())
                self._before = [(library, count) for library, count in counts if count != 1]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            for library, count in () if self._holders else self._before:
                library.set_num_threads(count)


one_thread = _OneThread()
