"""No term is forgotten below a share of what was once known of it.

What is known of a term is its energy outside the other members. Where a tone, a level or one resting input lets that
sink, the shortfall is made up by a prior at the term's present value. Under a lively input there is none.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints, Values, squared
from .selection import Choice

FLOOR = 0.05
MOST_RENEWED = 4.0
"""The most windows for which the energy seen at one review is taken to have lasted."""


class Anchors(NamedTuple):
    """By candidate term."""

    energy: Floats
    unit: Floats
    """The noise beside which that energy was known. With less noise, less is as good."""

    def known(self, members: Ints, unit: float) -> Floats:
        return np.asarray(self.energy[members] * np.minimum(unit / (self.unit[members] + 1e-300), 1.0))

    def note(self, plain: Choice, windows: float) -> Floats:
        """Take what the window alone knows of the members, `windows` after the last time. Returns the shortfalls."""
        members, fresh = plain.members, 1 / plain.inverse.diagonal().real
        # What was known gives way only as far as it is renewed, so a loud spell does not hold a term for ever.
        self.energy[members] -= np.minimum(fresh * min(windows, MOST_RENEWED), self.energy[members])
        known = self.known(members, plain.unit)
        better: Flags = fresh > known
        self.energy[members[better]], self.unit[members[better]] = fresh[better], plain.unit
        return np.where(members > 0, np.maximum(FLOOR * known - fresh, 0.0), 0.0)

    def follow(self, before: Choice, after: Choice, anchored: Flags) -> None:
        """Start again on new members. Those of the old that were `anchored` stay so."""
        held = np.isin(after.members, before.members[anchored])
        self.energy[:] = 0.0
        self.energy[after.members] = np.where(held, 1 / FLOOR, 1.0) / after.inverse.diagonal().real
        self.unit[after.members] = after.unit

    def ceilings(self, choice: Choice) -> Floats:
        """For the diagonal of the members' inverse. The constant has none."""
        known = self.known(choice.members, choice.unit)
        known = np.where(known > 0, known, 1 / choice.inverse.diagonal().real)
        return np.where(choice.members > 0, 1 / (FLOOR * known + 1e-300), 0.0)


def anchored(gram: Values, members: Ints, coef: Values, shortfalls: Floats) -> Values:
    """A copy of the Gram matrix with the priors."""
    gram = gram.copy()
    gram[members, members] += shortfalls
    gram[-1, members] += shortfalls * coef
    gram[members, -1] = gram[-1, members].conj()
    gram[-1, -1] += shortfalls @ squared(coef)
    return gram
