"""Letting samples out at the rate a sensor would."""

import time
from collections.abc import Iterator

TICK = 0.05
"""Seconds of samples let out at a time: smooth to the eye, and cheap."""
MAX_STEP = 4096
"""Samples let out at a time, at most, so that a progress bar moves."""


def paced(total: int, rate: float | None) -> Iterator[slice]:
    """Consecutive slices of `total` samples, each once its last sample is due. Without a rate, at once."""
    step = MAX_STEP if rate is None else max(1, int(min(MAX_STEP, rate * TICK)))
    began = time.monotonic()
    for start in range(0, total, step):
        stop = min(total, start + step)
        if rate is not None:
            # Measured from the beginning, so that small delays do not add up.
            time.sleep(max(0.0, began + (stop - 1) / rate - time.monotonic()))
        yield slice(start, stop)
