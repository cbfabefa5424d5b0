"""The log of decisions: a line for each, on the logger `sparsetap.decisions` at the debug level.

A line has where it was taken, what was compared, the figures, and what was chosen:

    sample 1,279: sparse or dense taps (advantage 2.31, blocks 4, sparse taps 57): dense
"""

import logging
from collections.abc import Iterable
from contextlib import ContextDecorator
from contextvars import ContextVar
from numbers import Integral, Real

LOG = logging.getLogger(__name__)
MOST_LISTED = 8
"""Of a figure that is a list, such as the taps that were added."""

_places: ContextVar[tuple[int | str, ...]] = ContextVar("places", default=())


class at(ContextDecorator):
    """Decisions within are taken at a sample, counted from 0, or in a named part of the work. Places nest."""

    def __init__(self, place: int | str) -> None:
        self._place = place

    def __enter__(self) -> None:
        _places.set((*_places.get(), self._place))

    def __exit__(self, *_: object) -> None:
        _places.set(_places.get()[:-1])


def is_logged() -> bool:
    """For figures that take work to find."""
    return LOG.isEnabledFor(logging.DEBUG)


def note(compared: str, chosen: str, **figures: object) -> None:
    """`compared` and `chosen` come from a few fixed phrases, so that they can be counted. What varies is a figure."""
    if is_logged():
        places = [place if isinstance(place, str) else f"sample {place:,}" for place in _places.get()]
        shown = ", ".join(f"{name.replace('_', ' ')} {_shown(value)}" for name, value in figures.items())
        LOG.debug("%s: %s (%s): %s", ", ".join(places) or "all samples", compared, shown, chosen)


def _shown(value: object) -> str:
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return f"{value:.3g}"
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = list(value)
        more = [f"and {len(items) - MOST_LISTED} more"] * (len(items) > MOST_LISTED)
        return f"[{' '.join([*map(_shown, items[:MOST_LISTED]), *more])}]"
    return "none" if value is None else str(value)
