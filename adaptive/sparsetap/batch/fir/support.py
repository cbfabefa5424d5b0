"""Choosing a sparse response's taps: minimise rows × log(|y − Xh|² + ridge |h|²) + price × taps, by local search.

The ridge matters where the input is oversampled. There, huge taps of opposite signs fit as well as the true ones.
"""

import math

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ...arrays import Floats, Ints, Values, energy_of, squared
from .envelope import Envelope
from .excitation import ROUNDING
from .regression import TINY
from .samples import Samples
from .solver import JITTER

MOST_GROWN, MOST_SPARSE = 128, 1024
"""A search adds at most the first count of taps, one by one. It is tried for more only if the dense response has
that many that stand clear of the rest. A response with more than the second count is dense."""
FAINT, CLEAR = 9.0, 0.2
"""Taps stand clear if those between this t² and the price are fewer than this share of those above it."""
PACKED = 0.75
"""Many taps of which this share have a neighbour on their left are a dense response, however clear they stand."""
CANDIDATES = 256
"""Taps beside the chosen ones whose Gram matrix is formed at a time."""
MOST_PASSES = 6
MARGIN = 11.0
"""Added to the t² that the best of many useless taps reaches. One gets in about once in a thousand fits."""
COLLINEAR, MOST_REGROUPED = 0.5, 24
"""Where neighbouring inputs correlate by this much, and the taps are no more, they are also moved in groups."""
LEAST_GAIN = 1e-4
"""As a share of a tap's price. A smaller one may be rounding, and equals must not take turns."""


def sparse_support(samples: Samples, envelope: Envelope) -> Ints | None:
    """The taps of the best sparse response, or None if there are too many. The dense one says where to look."""
    regression, noise, count = envelope.regression, envelope.noise, len(envelope.taps)
    price, energies = regression.as_rare_as(2 * math.log(count) + MARGIN), regression.energies
    strengths = squared(envelope.taps) * energies / noise
    # Roughly each tap's t², with all the others free.
    alone = strengths / np.repeat(np.mean(1 / regression.excitation.unshared, axis=1), regression.width)
    chosen, taps = np.flatnonzero(alone > price), regression.zeros()
    blurred = np.sum(alone > regression.as_rare_as(FAINT)) > (1 + CLEAR) * len(chosen)
    if len(chosen) <= MOST_GROWN // 2:
        chosen = chosen[:0]
    elif len(chosen) > (MOST_GROWN if blurred or _are_packed(chosen) else MOST_SPARSE):
        return None
    most = min(len(chosen) + MOST_GROWN, regression.rows // 2)
    if len(chosen) >= most:
        return None
    largest = max(regression.energy / energies.max(), energy_of(envelope.taps), TINY)
    ridge = noise / largest + JITTER * energies.max()
    # Noise that is loud when the input is counts as fewer rows.
    average = regression.misfit(envelope.taps) / max(regression.rows - envelope.freedom - 1, 1.0)
    price *= max(noise / max(average, regression.least_noise), 1.0)
    prices = price / np.maximum(regression.rows - 2 - np.arange(most + 3), 1)
    energy = regression.energy + regression.rows * regression.least_noise
    for _ in range(MOST_PASSES):
        left = squared(regression.cross - regression.times(taps)) / energies * samples.allowed
        likeliest = [np.argsort(-score, kind="stable")[: CANDIDATES // 2] for score in (strengths, left)]
        # An input that moves with a chosen one may be the true cause, and yet hardly show in the residual.
        twins = np.flatnonzero(np.isin(samples.tap_lags, samples.tap_lags[chosen]))[:MOST_SPARSE]
        pool = (
            np.arange(count)
            if count <= CANDIDATES
            else np.unique(np.concatenate([chosen, twins, *likeliest]))
        )
        pool = pool[samples.allowed[pool]]
        gram = regression.gram(pool) + ridge * np.eye(len(pool))
        search = _Search(gram / energy, regression.cross[pool] / energy, prices)
        members = search.best_from(np.searchsorted(pool, chosen).tolist())
        if len(members) >= most:
            return None
        chosen, before = pool[members], chosen
        if len(pool) == samples.allowed.sum() or np.array_equal(chosen, before):
            break
        taps = regression.zeros()
        taps[chosen] = np.linalg.solve(gram[np.ix_(members, members)], regression.cross[chosen])
    return chosen


def _are_packed(taps: Ints) -> bool:
    return bool(np.mean(np.diff(taps) == 1) > PACKED)


class _Search:
    """Over some candidates, for an output of unit energy. `prices` are those of each further tap."""

    def __init__(self, gram: Values, cross: Values, prices: Floats) -> None:
        self._gram, self._cross, self._prices = gram, cross, prices
        self._energies = gram.diagonal().real
        self._least_gain = LEAST_GAIN * prices[0]

    def best_from(self, members: list[int]) -> list[int]:
        cost, members = self._descend(members)
        alike = np.abs(self._gram.diagonal(1)) > COLLINEAR * np.sqrt(self._energies[1:] * self._energies[:-1])
        improved = bool(alike.any())
        while improved and len(members) <= MOST_REGROUPED:
            improved = False
            for start, width in [(start, width) for width in (2, 3, 4) for start in range(len(members) - 1)]:
                kept = members[:start] + members[start + width :]
                other_cost, other = self._descend(kept + self._best_pair(kept))
                if other_cost < cost - self._least_gain:
                    cost, members, improved = other_cost, other, True
        return members

    def _project(self, members: list[int]) -> tuple[Values, Values, Values]:
        """The members' inverse Cholesky factor, and the parts of each candidate and of the output along them."""
        root = np.eye(len(members))
        if members:
            factor = cholesky(self._gram[np.ix_(members, members)], lower=True, check_finite=False)
            root = solve_triangular(factor, root, lower=True, check_finite=False)
        return root, root @ self._gram[members], root @ self._cross[members]

    def _descend(self, members: list[int]) -> tuple[float, list[int]]:
        """Drop, add or exchange one tap at a time, while that pays."""
        members, best = list(members), (math.inf, members)
        while True:
            root, shared, parts = self._project(members)
            count, left = len(members), max(1 - energy_of(parts), ROUNDING)
            cost = math.log(left) + float(self._prices[:count].sum())
            if not cost < best[0] - self._least_gain:
                return best
            best = cost, sorted(members)
            fresh = np.maximum(self._energies - squared(shared).sum(axis=0), JITTER * self._energies)
            slopes, coef, variances = (
                self._cross - parts @ shared.conj(),
                parts @ root.conj(),
                squared(root).sum(axis=0),
            )
            slopes[members] = 0.0
            gains, losses = squared(slopes) / fresh, squared(coef) / variances
            if members and losses.min() < left * math.expm1(self._prices[count - 1]):
                del members[losses.argmin()]
            elif count < len(self._prices) - 3 and gains.max() > -left * math.expm1(-self._prices[count]):
                # Of taps that the data cannot tell apart, the earliest wins.
                members.append(int(np.argmax(gains > gains.max() * (1 - 1e-9))))
            elif members:
                shares = root.conj().T @ shared
                after = squared(coef[:, None] - shares * slopes / fresh) / (
                    variances[:, None] + squared(shares) / fresh
                )
                after[:, members] = math.inf
                leaving, entering = divmod(int(np.argmax(gains - after)), len(gains))
                if entering not in members:
                    members[leaving] = entering

    def _best_pair(self, members: list[int]) -> list[int]:
        _, shared, parts = self._project(members)
        gram, slopes = self._gram - shared.conj().T @ shared, self._cross - parts @ shared.conj()
        fresh = gram.diagonal().real
        areas = np.outer(fresh, fresh) - squared(gram)
        usable = areas > JITTER * np.outer(self._energies, self._energies)
        usable[members] = usable[:, members] = False
        half = np.outer(squared(slopes), fresh) - (np.outer(slopes.conj(), slopes) * gram).real
        gains = np.divide(half + half.T, areas, out=np.zeros_like(areas), where=usable)
        return list(divmod(int(gains.argmax()), len(gains))) if gains.max() > 0 else []
