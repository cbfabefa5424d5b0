"""Which of several inputs have something of their own to say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Values, energy_of
from ...channels.scaling import unit_of
from ..design import Recording

COPY = 1e-11
"""An input is a mixture of earlier ones if they leave this share of its variance. Single precision leaves less."""
ROWS_AN_INPUT = 4
"""With fewer, any input would look like a mixture."""


class Inputs(NamedTuple):
    """Columns of the recordings, counted from 0."""

    kept: list[int]
    silent: list[int]
    """These never move, or were never read."""
    copies: list[int]
    """These are sums of multiples of earlier ones that have the same delay."""


def sort_inputs(recordings: Sequence[Recording], delays: Sequence[int]) -> Inputs:
    """One input at least is kept."""
    if len(delays) == 1:
        return Inputs([0], [], [])
    u = np.concatenate([u for u, _ in recordings])
    known = np.isfinite(u)
    moving = [j for j, column in enumerate(u.T) if (column[known[:, j]] != column[known[:, j]][:1]).any()]
    copies = []
    for delay in set(delays):
        group = [j for j in moving if delays[j] == delay]
        whole = u[known[:, group].all(axis=1)][:, group]
        if len(group) > 1 and len(whole) >= ROWS_AN_INPUT * len(group):
            copies += [group[place] for place in _mixtures(whole)]
    kept = [j for j in moving if j not in copies] or [int(known.sum(axis=0).argmax())]
    return Inputs(kept, [j for j in range(len(delays)) if j not in moving], sorted(copies))


def _mixtures(u: Values) -> list[int]:
    """By Gram and Schmidt's method."""
    basis: list[Values] = []
    found = []
    for place, column in enumerate(u.T):
        left = column / unit_of(column)
        left -= left.mean()
        whole = energy_of(left)
        for earlier in basis:
            left -= np.vdot(earlier, left) * earlier
        if (energy := energy_of(left)) > COPY * whole:
            basis.append(left / energy**0.5)
        elif whole:
            found.append(place)
    return found
