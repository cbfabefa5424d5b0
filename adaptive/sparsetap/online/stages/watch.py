"""Watching: noticing that the response has changed by an amount that matters.

A frozen copy of the model is run over the samples that the live one has predicted. While the system stands still
neither is better, whatever the noise does, and whichever taps stand in for each other. Once it moves, the live
model gains on the copy. A cumulative sum of that gain, less what a change of the least size would give, raises
the alarm. The watch is then armed again only when the response has come to rest, so a drift is one event.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...dictionary.terms import CONSTANT
from ...model import Change
from ...numerics.jit import Record, records

ALARM = 18.0
"""The gain in log likelihood, beyond the allowance, that is put down to a change."""
ALLOWANCE = 0.02
"""The gain a sample that is too small to tell from chance: about 4% of the error's power."""
LARGEST_STEP = 2.0
"""One sample cannot add more than this, so an outlier raises no alarm."""
REST = 200.0, 2e4
"""The response is at rest after a window without gain, within these bounds in samples."""
RISE = 6.0
"""While one change is absorbed, errors fall. A rise of their power by this much is another change."""
SHIFTED = 4.0
"""Standard errors by which a coefficient must have moved to be named."""
GONE = 0.4
"""A term that is heading for less than this share of its old size has vanished."""
SETTLING, ARMED, RECOVERING = range(3)


class Errors(NamedTuple):
    live: Floats
    frozen: Floats
    output: Floats
    """Measured from its mean."""


def new_watch() -> Record:
    """`age` is the copy's, `since` counts the samples in which the score has been rising."""
    return records(
        frozen=0, state=SETTLING, age=0, since=0, score=0.0, calmest=math.inf, longest=0.0,
        along=0.0, moved=0.0, absorbed=1.0, due=0, soonest=0, looked_at=0, hurried_at=0,
    )  # fmt: skip


def observe(
    watch: Record, stretch: Errors, level: float, least: float, terms: int, window: float
) -> tuple[float, bool]:
    """Weigh a stretch of errors. Returns the size of a change, or 0, and whether it is time for a new copy.

    `level` is the usual power of the predictions, and `jitter` the gain a sample that chance gives either model.
    """
    errors, frozen_errors, jitter = stretch.live, stretch.frozen, min(terms / window, 0.25)
    now, count = watch[0], len(errors)
    scale = float(errors @ errors) / count
    if not (scale > 0 and level > 0):
        return 0.0, False
    moves = frozen_errors - errors
    gains = np.clip(moves * (frozen_errors + errors) / (2 * scale), -LARGEST_STEP, LARGEST_STEP)
    toll = ALLOWANCE + jitter + min(least * least * level / (2 * scale), 0.5 * LARGEST_STEP)
    sums = now["score"] + np.cumsum(gains - toll)
    start = int(sums.argmin()) + 1 if sums.min() < 0 else 0
    score = float(sums[-1] - min(sums.min(), 0.0))
    if start:
        now["since"], now["along"], now["moved"] = 0, 0.0, 0.0
    now["score"], now["age"], now["since"] = score, now["age"] + count, now["since"] + count - start
    now["along"] += frozen_errors[start:] @ moves[start:]
    now["moved"] += moves[start:] @ moves[start:]
    if now["state"] == RECOVERING:
        if scale > RISE * now["calmest"]:
            now["state"] = ARMED
        now["calmest"] = min(now["calmest"], scale)
    if score > ALARM:
        # The part of the copy's error that lies along the model's move: the model itself has only set out.
        size = float(now["along"] / math.sqrt(now["moved"]) / math.sqrt(now["since"] * level))
        if size < least:
            return 0.0, False
        now["absorbed"] = min(moves @ moves / max(frozen_errors @ moves, 1e-300), 1.0) or 1.0
        armed, now["longest"] = now["state"] == ARMED, now["age"] if now["state"] != ARMED else now["since"]
        now["state"] = SETTLING if now["state"] == SETTLING else RECOVERING
        now["calmest"] = math.inf if armed else now["calmest"]
        return size * armed, True
    if (
        now["state"] != ARMED
        and score < 1
        and now["age"] >= max(min(max(window, REST[0]), REST[1]), 2 * now["longest"])
    ):
        now["state"] = ARMED
        return 0.0, True
    return 0.0, False


def freeze(watch: Record) -> None:
    """Start on a new copy."""
    watch[["frozen", "age", "since", "score", "along", "moved"]] = 1, 0, 0, 0.0, 0.0, 0.0


def change_of(
    before: Mapping[str, float],
    absorbed: float,
    size: float,
    sample: int,
    after: Mapping[str, float],
    errors: Mapping[str, float],
) -> Change:
    """What an alarm was about. The model has `absorbed` a share of the change, and each term is on its way further."""
    appeared = {name: value for name, value in after.items() if name not in before}
    vanished, shifted = {}, {}
    for name, old in before.items():
        new = after.get(name, 0.0)
        if name not in after or abs(new - old) > SHIFTED * errors.get(name, 0.0):
            if name != CONSTANT and (
                name not in after or abs(old + (new - old) / absorbed) < GONE * abs(old)
            ):
                vanished[name] = old
            else:
                shifted[name] = (old, new)
    change = Change(sample, appeared, vanished, shifted, dict(before))
    change.size = size
    return change
