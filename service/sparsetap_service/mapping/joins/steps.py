"""The steps between readings: what they usually are, and which of them break time when no period is given."""

from .joined import Joined, State

KEPT = 15
"""Steps. Their median outvotes losses and extra reports."""
EVEN = 0.25
"""Steps are even while most lie within this share of their median."""
LONG, SHORT = 1.6, 0.55
"""Of the usual step. Between them lie the steps of readings that jitter by a fifth of it."""


def with_step(steps: list[float], step: float) -> list[float]:
    return [*steps[1 - KEPT :], float(f"{step:.4g}")]


def usual(steps: list[float]) -> float:
    return sorted(steps)[(len(steps) - 1) // 2] if steps else 0.0


def mark_break(joined: Joined, state: State, time: float) -> None:
    """Before a row at `time`, add a gap if even steps show a lost or an extra one. Uneven rows are only counted."""
    if "last" in state:
        steps, step = state.get("steps", []), time - state["last"]
        after_extra = state.pop("extra", False)
        if (
            len(steps) > 1
            and (typical := usual(steps)) > 0
            and (after_extra or abs(step / typical - 1) > EVEN)
        ):
            ratio, even = step / typical, sum(abs(other / typical - 1) <= EVEN for other in steps)
            odd = not SHORT < ratio < LONG
            if 3 * even < 2 * len(steps):
                joined.irregular += odd
            elif odd or after_extra:
                whole = LONG <= ratio < KEPT and abs(ratio - round(ratio)) < 0.1 and not after_extra
                joined.gap(round(ratio) - 1 if whole else None)
                joined.irregular += ratio <= SHORT
                state["extra"] = ratio <= SHORT
        state["steps"] = with_step(steps, step)
    state["last"] = time
