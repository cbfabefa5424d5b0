"""When a stream's silence means that its sensor has stopped."""

from ..ordering.counters import Counters

MISSED_PAUSES = 5
"""A stream that states no limit is stale after this many of its usual pauses..."""
LEAST_SECONDS = 60.0
"""...and no sooner than this, which outlasts a reconnection or a failover."""
FADING = 0.05
"""A long pause is forgotten in 20 times its length, so that the rests of a sender of bursts stay usual."""


def default_limit(counters: Counters, period: float) -> float:
    return max(LEAST_SECONDS, MISSED_PAUSES * max(counters.usual_pause, period))


def note_arrival(counters: Counters, now: float, period: float) -> None:
    """New samples have come. `usual_pause` follows the longest of the recent pauses between such moments."""
    if counters.arrived:
        # An outage counts only as far as the limit that it broke, or it would hide the next one.
        pause = max(now - counters.arrived, 0.0)
        counted = min(pause, default_limit(counters, period))
        counters.usual_pause = max(counted, counters.usual_pause - FADING * pause)
    counters.arrived = now
