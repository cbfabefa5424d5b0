"""Noticing that a signal began with a placeholder, such as the zeros that a device sends before its sensor is read.

Such a signal leaps from one constant value to a level far away, and lives there. What was learnt before is
false, and would set the signal's scale for good. This happens at most once for each signal.
"""

from .....numerics.jit import Record, inline, kernel

UNSEEN, ASLEEP, WOKEN, SETTLING, AWAKE = range(5)
"""A signal's `stage`. The stretch in which it wakes is mixed, so it is judged by the next."""
FAR = 8.0
"""In standard deviations of the signal's new life."""
EARLY = 3
"""Stretches. An input that first moves later than this is taken to make a real step."""
ANSWERS_WITHIN = 256
"""Samples after a step of an input in which the output's first move is taken to be the answer."""


@inline
def note(signals: Record, index: int, value: float) -> None:
    """Take a reading of a signal that has not moved yet. Signal 0 is the output."""
    signal = signals[index]
    if signal.stage == UNSEEN:
        signal.stage, signal.slept_at = ASLEEP, value
    elif value != signal.slept_at:
        signal.leap = abs(value - signal.slept_at)
        doubtful = signal.stretches < EARLY or (index == 0 and not _has_just_stepped(signals))
        signal.stage = WOKEN if doubtful else AWAKE


@inline
def _has_just_stepped(signals: Record) -> bool:
    for index in range(1, len(signals)):
        signal = signals[index]
        if 0 < signal.calm_for <= ANSWERS_WITHIN and signal.jump_motion > 0.5 * signal.motion:
            return True
    return False


@kernel
def was_placeholder(signals: Record) -> bool:
    """Call it after every stretch. While no input moves, a leap is all there is to learn from, and is kept."""
    found, lively = False, len(signals) == 1
    for index in range(len(signals)):
        signal = signals[index]
        lively = lively or (index > 0 and signal.power > 0.0)
        if signal.stage == SETTLING:
            distance = abs(signal.centre - signal.slept_at)
            found = found or (0.0 < FAR**2 * signal.power < distance**2 and 2.0 * signal.leap > distance)
        if WOKEN <= signal.stage < AWAKE:
            signal.stage += 1
    return found and lively
