"""Watching: noticing that the response has changed by an amount that matters.

A frozen copy of the model is run over the samples that the live one has predicted. While the system stands still
neither is better, whatever the noise does, and whichever taps stand in for each other. Once it moves, the live
model gains on the copy, and a cumulative sum of that gain raises the alarm. Two gains are not counted: that of a
change too small to matter, and what the copy may lose merely by meeting an input unlike the one that it learnt from.

The watch is armed again only when the response has come to rest, so a drift is one event.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Value, Values, energy_of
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
RESTLESS_REST = 8192.0
"""A restless input takes this many samples to show all its sides."""
RISE = 6.0
"""While one change is absorbed, errors fall. A rise of their power by this much is another change."""
SHIFTED = 4.0
"""Standard errors by which a coefficient must have moved to be named."""
GONE = 0.4
"""A term that is heading for less than this share of its old size has vanished."""
SETTLING, ARMED, RECOVERING = range(3)


class Look(NamedTuple):
    """A stretch of samples, as the two models saw it."""

    errors: Values
    frozen_errors: Values
    power: float
    """Of the live predictions."""
    excuse: float
    """The power by which the copy's errors may be the larger because the input is not the one it learnt from."""
    noise: float
    """The errors' power when the copy was made."""
    colour: float
    """By how much the noise is stronger, in its strongest band, than white noise would be."""
    restless: float
    """From 0 for a stationary input to 1 for one like speech."""


def new_watch() -> Record:
    """`age` is the copy's, counting only samples that drove the output. `since` is how long the score has risen."""
    return records(
        frozen=0, state=SETTLING, age=0.0, rest=0.0, calmest=math.inf, score=0.0, since=0, along=0.0, moved=0.0,
        energy=0.0, unrest=0.0, absorbed=1.0,
    )  # fmt: skip


def observe(
    watch: Record, look: Look, level: float, least: float, terms: int, window: float
) -> tuple[float, bool]:
    """Returns the size of a change, or 0, and whether it is time for a new copy.

    `level` is the usual power of the predictions, and `least` the share of it, as an amplitude, that matters.
    """
    now, count, errors = watch[0], len(look.errors), look.errors
    scale, power = energy_of(errors) / count, max(look.power, level)
    if not (scale > 0 and level > 0):
        return 0.0, not level > 0 and look.power > 0  # A copy that has met no response has no yardstick.
    moves, unit = (
        look.frozen_errors - errors,
        scale + (look.colour - 1) * look.noise + least * least * power + look.excuse,
    )
    gained = (moves.conj() * (look.frozen_errors + errors)).real
    gains = np.clip(gained / (2 * unit), -LARGEST_STEP, LARGEST_STEP)
    # Estimates jitter by about one part in the window for each term, and so may favour either model.
    chance = (ALLOWANCE + min(terms / window, 0.25)) * scale + min(
        2 * terms * (look.colour - 1) / window, 2.0
    ) * look.noise
    sums = now["score"] + np.cumsum(
        gains - (chance + 0.25 * least * least * power + 0.5 * look.excuse) / unit
    )
    start = int(sums.argmin()) + 1 if sums.min() < 0 else 0
    if start:
        now["since"] = now["along"] = now["moved"] = now["energy"] = 0
    now["score"], now["since"] = sums[-1] - min(sums.min(), 0.0), now["since"] + count - start
    now["along"] += np.vdot(look.frozen_errors[start:], moves[start:]).real
    now["moved"] += energy_of(moves[start:])
    now["energy"] += (count - start) * power
    now["age"] += count * min(look.power / level, 1.0)
    now["unrest"] += gained.sum() - count * (2 * chance + 0.1 * least * least * power + look.restless * scale)

    if now["state"] == RECOVERING and look.power > 0.25 * level:
        now["state"] = ARMED if scale > RISE * (now["calmest"] + look.excuse) else RECOVERING
        now["calmest"] = min(now["calmest"], scale)
    # The size is the part of the copy's error that lies along the model's move: the model itself has only set out.
    if (
        now["score"] > ALARM
        and (size := now["along"] / math.sqrt(now["moved"]) / math.sqrt(now["energy"])) > least
    ):
        armed = now["state"] == ARMED
        along = float(np.vdot(look.frozen_errors, moves).real)
        now["absorbed"] = min(energy_of(moves) / max(along, 1e-300), 1.0) or 1.0
        if armed:
            # A response that drifted there is at rest only if it does not do so again in thrice the time.
            now["rest"] = 3 * min(now["age"], 4 * now["since"]) if scale < 2 * look.noise else 0.0
            now["state"], now["calmest"] = RECOVERING, math.inf
        return float(size) * armed, True
    rest = max(min(max(window, 4 * terms, REST[0], look.restless * RESTLESS_REST), REST[1]), now["rest"])
    if now["state"] != ARMED and now["age"] >= rest:
        now["state"] = ARMED if now["unrest"] <= 0 else now["state"]
        return 0.0, True
    return 0.0, False


def freeze(watch: Record) -> None:
    """Start on a new copy."""
    watch[["frozen", "age", "since", "score", "along", "moved", "energy", "unrest"]] = 1, 0, 0, 0, 0, 0, 0, 0


def change_of(
    before: Mapping[str, Value],
    absorbed: float,
    size: float,
    sample: int,
    after: Mapping[str, Value],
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
    change.size = float(size)
    return change
