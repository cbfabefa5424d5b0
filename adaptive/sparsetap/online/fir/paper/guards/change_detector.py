"""Noticing that the system has changed.

A frozen copy of the model predicts beside the live one. While the system stands still neither is better, whatever
the noise or the input does. Once it moves, the live model gains on the copy, and a cumulative sum of that gain,
in units of log likelihood, raises the alarm.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .....arrays import Floats, Ints
from .....model import Change
from .....numerics.jit import Record, inline, records
from .....numerics.vectors import TINY
from ....stages.watch import change_of

ALARM = 18.0
"""The gain in log likelihood, beyond the allowance, that is put down to a change."""
ALLOWANCE = 0.02
"""The gain a sample that is too small to matter: about 4% of the error's power."""
LARGEST_STEP = 2.0
"""One sample cannot add more than this, so a wild reading raises no alarm."""
SIZE_SPAN = 64.0
"""Samples over which a change is sized."""
SETTLING, ARMED, RECOVERING = range(3)


class Watch(NamedTuple):
    now: Record
    members: Ints
    coef: Floats
    """The frozen copy."""


def new_watch(room: int) -> Watch:
    now = records(
        count=-1, constant=0.0, state=SETTLING, age=0, score=0.0, noise=0.0, excess=0.0, since=0,
        calmest=math.inf, alarm=0, along=0.0, moved=0.0,
    )  # fmt: skip
    return Watch(now, np.zeros(room, np.int64), np.zeros(room))


@inline
def observe(watch: Watch, error: float, frozen_error: float, scale: float, terms: int, window: float) -> bool:
    """Weigh one pair of errors. Returns whether it is time for a new copy."""
    now = watch.now[0]
    if now.count < 0:
        return True
    gain = 0.5 * (frozen_error * frozen_error - error * error) / scale
    # Estimates jitter by about one part in the window for each term, and so may favour either model.
    now.score = max(
        now.score + min(max(gain, -LARGEST_STEP), LARGEST_STEP) - ALLOWANCE - (terms + 1) / window, 0.0
    )
    now.age += 1
    move = frozen_error - error
    now.along += (frozen_error * move + TINY - now.along) / SIZE_SPAN
    now.moved += (move * move + TINY - now.moved) / SIZE_SPAN
    # How long the copy's errors have been large dates the change.
    now.excess = max(now.excess + min(frozen_error * frozen_error / now.noise, 8.0) - 2.0, 0.0)
    now.since = now.since + 1 if now.excess > 0.0 else 0
    if now.state == RECOVERING:
        # While the filter absorbs one change, its errors fall. A new rise is another change.
        now.calmest = min(now.calmest, scale) if now.age > 64 else now.calmest
        if scale > 6.0 * now.calmest:
            now.state = ARMED
            return True
    if now.score > ALARM:
        now.alarm = now.state == ARMED
        now.state = SETTLING if now.state == SETTLING else RECOVERING
        return not now.alarm
    if now.age >= min(max(window, 200.0), 2e4) and now.score < 1.0:
        now.state, now.calmest = ARMED, math.inf
        return True
    return False


@inline
def freeze(watch: Watch, members: Ints, coef: Floats, count: int, constant: float, scale: float) -> None:
    now = watch.now[0]
    for i in range(count):
        watch.members[i], watch.coef[i] = members[i], coef[i]
    now.count, now.constant, now.noise = count, constant, scale
    now.age = now.since = 0
    now.along = now.moved = 0.0
    now.score = now.excess = 0.0


@inline
def lose_track(watch: Watch) -> None:
    """The filter starts again, as after a jump to another range. That is a change if the system was steady."""
    now = watch.now[0]
    now.alarm = now.alarm or (now.state == ARMED and now.count >= 0)
    now.state, now.since = SETTLING, 0
    if not now.alarm:
        now.count = -1


def describe(
    watch: Watch,
    sample: int,
    before: Mapping[str, float],
    after: Mapping[str, float],
    errors: Mapping[str, float],
    forgetting: float,
    power: float,
) -> Change:
    """Take the alarm, and say what it was about. `power` is the output's variance."""
    # The part of the copy's error that lies along the model's move. A jump to another range is a whole change.
    now = watch.now[0]
    size = (
        abs(now["along"]) / math.sqrt(now["moved"]) / math.sqrt(power)
        if now["state"] != SETTLING and power > 0
        else 1.0
    )
    # The window has only begun to absorb the change, so each coefficient is on its way to somewhere further.
    absorbed = 1 - forgetting ** int(watch.now["since"][0]) or 1.0
    watch.now["alarm"], watch.now["count"], watch.now["calmest"] = 0, -1, math.inf
    return change_of(before, absorbed, float(size), sample, after, errors)
