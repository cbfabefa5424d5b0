"""The smaller dictionaries within a spec's: fewer lags, a lower degree, or neither shapes nor Gaussians.

A search tries each, so that more room never hides a model that less room would have found.
"""

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..dictionary.basis import listing
from ..dictionary.terms import GAUSSIAN, Factor, Term, is_linear
from .design import Design

ORDERS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 64)
SWITCHED = 0.01
"""The share of a signal's variance that may lie within its two levels."""
SELDOM = 0.05
"""The lags of a signal that switches at a smaller share of the samples are as good as one another."""
LINEAR, SHAPED, BUMPY = 1.0, 1.5, 99.0
"""Levels of a term. Those of products are their degrees."""


class Families:
    def __init__(self, design: Design) -> None:
        spec = design.spec
        terms, noise = listing(spec)[0], spec.inputs + 1
        ranks = [{lag: rank for rank, lag in enumerate(lags, 1)} for lags in spec.lags]

        def order(term: Term, signals: range) -> int:
            return max((ranks[f.signal][f.lag] for f in term if f.signal in signals), default=0)

        self.levels = np.array([_level(term) for term in terms])
        self.bends = np.array(
            [(not is_linear(term)) + bool(term and term[0].knee is not None) for term in terms]
        )
        """What each term adds to a model's nonlinear parameters. A knee has been fitted too."""
        self.is_noise: Flags = np.array([any(f.signal == noise for f in term) for term in terms])
        self.has_input: Flags = np.array([any(_is_driven(f, noise) for f in term) for term in terms])
        switched = {signal for signal in range(noise) if is_switched(design.signals[:, signal])}
        seldom = {signal for signal in switched if _switches(design.signals[:, signal]) < SELDOM}

        def is_repeat(factor: Factor, term: Term) -> bool:
            """A function of an on/off signal is that signal again, or else magnifies its noise."""
            alike = sum(f == factor or (f.signal == factor.signal and f.signal in seldom) for f in term)
            return factor.signal in switched and (bool(factor.function) or alike > 1)

        self._distinct = np.array([not any(is_repeat(factor, term) for factor in term) for term in terms])
        self._y_orders = np.array([order(term, range(1)) for term in terms])
        self._u_orders = np.array([order(term, range(1, noise)) for term in terms])

    def within(self, level: float, order: int, u_order: int | None = None) -> Ints:
        """The terms up to a level that use the first `order` lags of y, and of each input one more unless told."""
        near = (self._y_orders <= order) & (self._u_orders <= (order + 1 if u_order is None else u_order))
        return np.flatnonzero(near & self._distinct & (self.levels <= level))

    def order_of(self, members: Ints) -> int:
        return int(max(self._y_orders[members].max(), self._u_orders[members].max() - 1, 1))

    @property
    def orders(self) -> list[int]:
        most = self.order_of(np.arange(len(self.levels)))
        return [order for order in ORDERS if order < most] + [most]

    @property
    def nonlinear(self) -> list[float]:
        return [level for level in np.unique(self.levels).tolist() if level > LINEAR]

    def pilot(self, order: int = 2, u_order: int | None = None) -> Ints:
        members = self.within(LINEAR, order, u_order)
        return np.asarray(members[~self.is_noise[members]])

    @property
    def pilots(self) -> list[Ints]:
        return list({members.tobytes(): members for members in (self.pilot(1, 3), self.pilot(2))}.values())

    def is_linear(self, members: Ints) -> bool:
        return bool(self.levels[members].max() <= LINEAR)


def is_switched(signal: Floats) -> bool:
    """Whether a signal keeps to two levels, but for noise."""
    values = signal[np.isfinite(signal)]
    if not len(values) or not np.ptp(values) > 0:
        return True
    values = (values - values.min()) / np.ptp(values)
    low, high = values[values < 0.5], values[values >= 0.5]
    return bool(len(low) * low.var() + len(high) * high.var() < SWITCHED * len(values) * values.var())


def _switches(signal: Floats) -> float:
    """The share of the samples at which a signal crosses its mean."""
    values = signal[np.isfinite(signal)]
    return float(np.mean(np.diff(values > values.mean()))) if len(values) > 1 else 0.0


def _level(term: Term) -> float:
    if is_linear(term):
        return LINEAR
    return BUMPY if term[0].signal == GAUSSIAN else SHAPED if term[0].function else float(len(term))


def _is_driven(factor: Factor, noise: int) -> bool:
    return 0 < factor.signal < noise or factor.signal == GAUSSIAN
