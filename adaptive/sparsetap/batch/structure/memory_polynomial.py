"""The structure of a complex model: its lags, degree, cross terms and conjugate terms.

Correlations with what is still unexplained say which lags to try. A wide dictionary on those is then narrowed for as
long as held-out samples are predicted as well.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints, Values
from ...channels.distortion import EVIDENT, distortion_scores, linear_scores, share_to_beat
from ...dictionary.basis import listing
from ...dictionary.terms import CONJUGATE, Term, is_linear
from ...model import Model
from ...numerics.ridge import ridged
from ...specs import AutoSpec, NarmaxSpec
from .. import least_squares as ls
from ..design import Design, Recording
from ..estimates import model_of
from ..search import Report, unheard
from ..significance import significant
from .plant import with_window

ROWS = 32_768
"""Samples that are searched, unless the reach needs more."""
FOLDS = 3
ROWS_A_LAG = 12
BEFORE, AFTER = 12, 20
"""Lags about an input's strongest that are tried whether or not they stand out, as a band's edges need."""
MOST_LAGS = 128
OWN_LAGS = 24
"""Of the output, in a model without inputs."""
NEIGHBOUR = 0.6
"""A lag's claim to nonlinear terms is at least this share of its neighbour's."""
TIE, LUCK = 0.015, 20.0
"""Held-out error powers are equal within the first share, or within the second over the number of rows."""


class Width(NamedTuple):
    """Of the dictionary that a search begins with."""

    carriers: int
    degree: int
    cross: int


WIDE, NARROW = Width(10, 9, 3), Width(8, 7, 2)
Lags = list[set[int]]
"""For each input."""


class Choice(NamedTuple):
    members: Ints
    error: float
    """The held-out error power."""
    spec: NarmaxSpec
    """The smallest that holds the members."""


class Found(NamedTuple):
    spec: NarmaxSpec
    is_linear: bool
    gained: float
    """The share of the best linear model's held-out error power that the best nonlinear one removed."""


class Candidates:
    """A dictionary with its Gram matrices, of which parts are judged by cross-validation."""

    def __init__(self, given: AutoSpec, recordings: Sequence[Recording], **chosen: Any) -> None:
        self._given, self.design = given, Design(given.narmax(**chosen), recordings)
        folds = [self.design.gram(rows) for rows in np.array_split(self.design.rows, FOLDS)]
        share = ls.ridge_for(np.sum(folds, axis=0))
        self._folds = [ridged(fold, share) for fold in folds]
        self._gram, self.terms = np.sum(self._folds, axis=0), listing(self.design.spec)[0]
        self.best = self.choose(self.terms)

    def choose(self, terms: Sequence[Term]) -> Choice:
        """The best model of some of the terms."""
        places = listing(self.design.spec)[1]
        allowed = np.sort([places[term] for term in terms if term in places])
        members = allowed[ls.stepwise_terms(ls.within(self._gram, allowed))]
        whole, own, energy = ls.within(self._gram, members), np.arange(len(members)), 0.0
        for fold in (ls.within(fold, members) for fold in self._folds):
            energy += ls.residual_energy(fold, own, ls.solve(whole - fold, own))
        spec = _holding(self._given, [self.terms[member] for member in members])
        return Choice(members, energy / len(self.design.rows), spec)

    def errors(self) -> Values:
        """Of the best model, laid out as the design's signals."""
        design, members = self.design, self.best.members
        weights = np.append(-design.dense(members, ls.solve(self._gram, members)), 1.0)
        errors = np.full(len(design.signals), np.nan, complex)
        errors[design.rows] = np.concatenate([chunk @ weights for chunk in design.chunks(design.rows)])
        return errors

    def narrowed(self, most_terms: int) -> Choice:
        """Give up what costs least for the candidates that it saves, while that costs nothing or they are too many."""
        choice, least = self.best, self.best.error
        tie = 1 + max(TIE, LUCK / len(self.design.rows))
        while True:
            smaller = [self.choose(terms) for terms in _narrower(self._given, choice.spec)]
            smaller = [other for other in smaller if other.spec.size < choice.spec.size]
            if choice.spec.size <= most_terms:
                smaller = [other for other in smaller if other.error <= tie * least]
            if not smaller:
                return choice
            costs = [math.log(o.error / choice.error) / (choice.spec.size - o.spec.size) for o in smaller]
            was_too_large, choice = choice.spec.size > most_terms, smaller[int(np.argmin(costs))]
            least = choice.error if was_too_large else min(least, choice.error)


class LagSearch:
    def __init__(self, given: AutoSpec, recordings: Sequence[Recording], report: Report) -> None:
        self._given, self._report = given, report
        self._recordings = _excerpts(recordings, max(ROWS, 3 * given.reach))
        self._reach = max(min(given.reach - 1, max(len(y) for _, y in self._recordings) // 3), 0)
        known = sum(int(np.isfinite(y).sum()) for _, y in self._recordings)
        missing = sum(np.count_nonzero(~np.isfinite(u)) for u, _ in self._recordings)
        # Each further lag loses the rows in which it reads a missing value.
        affordable = max(min(known // ROWS_A_LAG, known // (missing + 1)), 2)
        self._most_lags = min(affordable, MOST_LAGS)
        self._own_lags = 0 if given.inputs else min(affordable, OWN_LAGS)
        self._lags: Lags = [set() for _ in range(given.inputs)]
        self._claims = np.zeros((given.inputs, self._reach + 1))
        """Of each lag to nonlinear terms, from 0 to 1."""

    def find(self, width: Width, most_terms: int) -> Found:
        self._report(0.0, "finding the delay")
        fit = self._candidates(Width(0, 1, 0))
        for _ in range(3):
            if not self._add_lags(fit):
                break
            fit = self._candidates(Width(0, 1, 0))
        self._report(0.2, "trying nonlinear terms")
        evident = self._add_claims(fit)
        fit = self._candidates(width)
        # Distortion may have hidden weak taps. And a long channel behind an amplifier needs lags more than cross terms.
        if self._add_lags(fit):
            fit = min(fit, self._candidates(width), key=lambda tried: tried.best.error)
        if evident.sum() > width.carriers // 2:
            self._report(0.5, "trying a longer memory")
            self._claims += evident
            longer = Width(width.carriers * (width.cross + 1), width.degree, 0)
            fit = min(fit, self._candidates(longer), key=lambda tried: tried.best.error)
        self._report(0.7, "leaving out what does not help")
        bent = fit.narrowed(most_terms)
        straight = fit.choose([term for term in fit.terms if is_linear(term)])
        bar = share_to_beat(fit.design.signals[:, 1:-1]) * straight.error
        spec = bent.spec if bent.error < bar else straight.spec
        return Found(
            with_window(spec), spec.degree == 1 and not spec.conjugate, 1 - bent.error / straight.error
        )

    def _candidates(self, width: Width) -> Candidates:
        lags = [own or {0} for own in self._lags]
        carriers: Lags = [set() for _ in lags]
        claims = self._claims.copy()
        if self._given.u_lags is not None:
            for own, allowed in zip(claims, self._given.narmax().lags[1:-1], strict=True):
                listed = np.isin(np.arange(len(own)), allowed)
                own[:] = np.where(listed, own + 1e-9, 0.0)
        for place in np.argsort(-claims, axis=None, kind="stable")[: min(width.carriers, self._most_lags)]:
            number, lag = divmod(int(place), claims.shape[1])
            if claims[number, lag] > 0:
                carriers[number].add(lag)
                near = range(max(lag - width.cross, 0), min(lag + width.cross, self._reach) + 1)
                lags[number] = lags[number] | {*near}
        return Candidates(
            self._given,
            self._recordings,
            y_lags=self._own_lags,
            u_lags=_listed(lags),
            nonlinear_lags=_listed(carriers),
            degree=width.degree,
            cross=width.cross,
            conjugate=True,
        )

    def _add_lags(self, fit: Candidates) -> bool:
        """Take in the lags that the errors follow. Returns whether there were any that the spec leaves open."""
        # Lag 0 stands in for an input that has none yet, and must not hide what is there.
        errors, grown = fit.errors() if any(self._lags) else fit.design.signals[:, 0], False
        room = max(self._most_lags // max(len(self._lags), 1), 1)
        for own, claims, u in zip(self._lags, self._claims, fit.design.signals.T[1:-1], strict=True):
            scores, before = linear_scores(u, errors, self._reach), len(own)
            strongest = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > EVIDENT)].tolist()
            if strongest and not own:
                claims[:] = _claims_of(scores)
                near = range(max(strongest[0] - BEFORE, 0), min(strongest[0] + AFTER, self._reach) + 1)
                own.update(sorted(near, key=lambda lag: -claims[lag])[: (room + 1) // 2])
            own.update([lag for lag in strongest if lag not in own][: (room - len(own) + 1) // 2])
            grown |= len(own) > before
        return grown and self._given.u_lags is None

    def _add_claims(self, linear: Candidates) -> Flags:
        """Returns for each input and lag whether the errors of a linear model show distortion there."""
        errors, evident = linear.errors(), np.zeros(self._claims.shape, bool)
        for number, u in enumerate(linear.design.signals.T[1:-1]):
            scores = distortion_scores(u, errors, self._reach)
            self._claims[number] = np.maximum(self._claims[number], _claims_of(scores))
            evident[number] = scores > EVIDENT
        return evident


def quick_memory_fit(
    spec: AutoSpec, u: Values, y: Values, most_terms: int, report: Report = unheard
) -> Model | None:
    """A model for a live stream to start from. None if too few rows are whole, or if taps would do."""
    try:
        with np.errstate(all="ignore"):
            found = LagSearch(spec, [(u, y)], report).find(NARROW, most_terms)
            if found.is_linear and spec.may_be_fir:
                return None
            return model_of(found.spec, significant(Design(found.spec, [(u, y)])))
    except (ValueError, np.linalg.LinAlgError):
        return None


def _claims_of(scores: Floats) -> Floats:
    claims = np.where(scores > EVIDENT, scores, 0.0) / max(scores.max(), EVIDENT)
    for _ in range(max(BEFORE, AFTER)):
        padded = np.pad(claims, 1)
        claims = np.maximum(claims, NEIGHBOUR * np.maximum(padded[:-2], padded[2:]))
    return np.asarray(claims)


def _listed(lags: Sequence[set[int]]) -> tuple[Any, ...]:
    each = tuple(tuple(sorted(own)) for own in lags)
    return each[0] if len(each) == 1 else each


def _holding(given: AutoSpec, terms: Sequence[Term]) -> NarmaxSpec:
    factors, products = {f for term in terms for f in term}, [term for term in terms if len(term) > 1]
    own, *lags = ({f.lag for f in factors if f.signal == signal} for signal in range(given.inputs + 1))
    carriers = [{t[0].lag for t in products if t[0].signal == n + 1} for n in range(given.inputs)]
    lags = lags if factors else [{0} for _ in lags]
    return given.narmax(
        y_lags=tuple(sorted(own)) or int(not given.inputs),
        u_lags=_listed(lags),
        nonlinear_lags=_listed(carriers) if products else None,
        degree=max(1, *map(len, terms)),
        cross=max((abs(term[0].lag - term[1].lag) for term in products), default=0),
        conjugate=any(factor.function == CONJUGATE for factor in factors),
    )


def _narrower(given: AutoSpec, spec: NarmaxSpec) -> Iterator[list[Term]]:
    """A spec's terms with a little less of each thing that is left open."""
    terms = listing(spec)[0]
    if spec.conjugate and given.conjugate is None:
        yield [term for term in terms if not term or term[0].function != CONJUGATE]
    if spec.degree > 1 and given.degree is None:
        yield [term for term in terms if len(term) < spec.degree]
    if spec.cross and given.cross is None:
        yield [term for term in terms if len(term) < 2 or abs(term[0].lag - term[1].lag) < spec.cross]
    for signal, lags in enumerate(
        spec.carriers if spec.degree > 1 and given.nonlinear_lags is None else (), 1
    ):
        for outermost in sorted({*lags[:1], *lags[-1:]}):
            yield [term for term in terms if len(term) < 2 or term[0][:2] != (signal, outermost)]


def _excerpts(recordings: Sequence[Recording], most: int) -> list[Recording]:
    """No more than `most` samples: the longest recordings first, and of one that is too long its liveliest stretch."""
    excerpts = []
    for u, y in sorted(recordings, key=lambda pair: -len(pair[1])):
        if most <= 0:
            break
        start = 0
        if len(y) > most:
            sums = np.append(0.0, np.where(np.isfinite(y), np.abs(y), 0.0).cumsum())
            start = int((sums[most:] - sums[:-most]).argmax())
        excerpts.append((u[start : start + most], y[start : start + most]))
        most -= len(y)
    return excerpts
