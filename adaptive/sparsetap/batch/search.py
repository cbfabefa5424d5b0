"""Choosing between candidate models by their free-run error on held-out samples."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress, islice

import numpy as np

from ..arrays import Floats, Ints
from ..dictionary.basis import listing
from ..dictionary.terms import GAUSSIAN
from . import least_squares as ls
from .design import Design
from .narmax_paths import follow
from .output_error import FreeRun

TIE = 0.02
"""Held-out errors within this share of each other are equal, and the simpler model wins."""
HARD_DRIVES, FRAGILITY = (1.25, 1.5, 2.0), 0.06
"""For each of these gains on the input that makes a model diverge, its error counts as this share larger."""
TERM_PRICE = 0.25
"""Among many candidates some win by luck, so each term counts as this share of the error over √(held-out rows)."""
WORTH_REFINING = 0.05
"""Refining on the free run costs one-step accuracy, so it must lower the held-out error by this share."""
MOST_SIMULATED = 60_000
"""Rows on which each candidate is simulated."""
REFINING_WORK = 1e9
"""The best candidates are refined until their rows times terms squared add up to this: some seconds."""
REFINED_TERMS = 80
GROWN = 12
"""The most terms added on the free-run error."""
SHORT = 5000
"""Rows below which one held-out stretch is too few to choose by."""

Report = Callable[[float, str], None]


@dataclass(frozen=True)
class Candidate:
    method: str
    members: Ints
    coef: Floats
    error: float
    """Held out: free-run, or one-step for a model without inputs, whose free run only decays."""
    cost: float
    """The Bayesian information criterion of its one-step fit, which breaks ties."""
    penalty: float | None = None
    refined: bool = False


class Search:
    def __init__(self, design: Design, report: Report) -> None:
        self.design, self._report = design, report
        self.gram = ls.whitened(design, design.train)
        self._held = FreeRun(design, design.held[:MOST_SIMULATED])
        self._driven = [FreeRun(design, design.rows[-MOST_SIMULATED:], drive) for drive in HARD_DRIVES]
        self.candidates: list[Candidate] = []
        terms = listing(design.spec)[0]
        self._is_noise = np.array(
            [bool(term) and term[-1].signal == design.spec.inputs + 1 for term in terms]
        )
        self._degrees = np.array([99 if term and term[0].signal == GAUSSIAN else len(term) for term in terms])

    def consider(
        self, method: str, members: Ints, coef: Floats | None = None, penalty: float | None = None
    ) -> Candidate:
        """Score a choice of terms, by least squares unless it comes with coefficients."""
        coef = ls.solve(self.gram, members) if coef is None else coef
        rows = self.gram[0, 0]
        price = math.log(rows) + 2 * math.log(self.design.spec.size)
        cost = rows * math.log(ls.residual_energy(self.gram, members, coef)) + price * len(members)
        self.candidates.append(Candidate(method, members, coef, self._error(members, coef), cost, penalty))
        return self.candidates[-1]

    def lasso_path(self) -> None:
        """Consider the terms at each penalty where the path converged, free of its shrinkage."""
        path = follow(
            self.design,
            self.design.train,
            60,
            1e-5,
            True,
            lambda share: self._report(0.7 * share, "lasso path"),
        )
        seen, tested = set(), ls.stepwise_terms(self.gram)
        needed = tested[self._is_noise[tested]]
        for penalty, coef in compress(
            zip(path.penalties, path.coefs, strict=True), (True, *path.settled[1:])
        ):
            members = np.union1d([0], np.flatnonzero(coef))
            if (
                members.tobytes() not in seen
                and len(members) <= ls.MOST_CHOSEN
                and 2 * len(members) < self.gram[0, 0]
            ):
                seen.add(members.tobytes())
                # A free run cannot see noise terms, so those that the one-step errors call for always stay.
                self.consider("lasso-path", np.union1d(members, needed), penalty=float(penalty))

    def everything(self) -> None:
        """Consider models of every size and degree, and refine the best."""
        self.consider("constant", np.zeros(1, np.int64))
        degrees, seen = np.unique(self._degrees)[1:], set()
        for number, degree in enumerate(degrees):
            terms = np.flatnonzero(self._degrees <= degree)
            for method, members in _supports(ls.within(self.gram, terms)):
                self._report(0.5 * number / len(degrees), "comparing models")
                if terms[members].tobytes() not in seen:
                    seen.add(terms[members].tobytes())
                    self.consider(method, terms[members])
        if self.design.spec.lags[0] and self.design.spec.inputs:
            self._refine()
            if len(self.design.rows) <= SHORT:
                self._grow(degrees)

    def ranked(self) -> Iterator[Candidate]:
        """The candidates from the best down. None comes before the best linear one unless it is better held out."""
        left = [c for c in self.candidates if np.isfinite(c.coef).all()]
        while left:
            linear = self._simplest_of_best([c for c in left if self._is_linear(c)] or left)
            best = self._simplest_of_best(
                [c for c in left if c is linear or (c.error < linear.error and not self._is_linear(c))]
            )
            yield best
            left = [candidate for candidate in left if candidate is not best]

    def _is_linear(self, candidate: Candidate) -> bool:
        return bool(self._degrees[candidate.members].max() <= 1)

    def _error(self, members: Ints, coef: Floats) -> float:
        if self.design.spec.inputs:
            return self._held.error(members, coef)
        return self.design.one_step(members, coef, self.design.held[:MOST_SIMULATED])

    def _priced(self, candidate: Candidate) -> float:
        price = TERM_PRICE / math.sqrt(min(len(self.design.held), MOST_SIMULATED))
        return float(candidate.error * (1 + price * np.count_nonzero(~self._is_noise[candidate.members])))

    def _refine(self) -> None:
        small = sorted((c for c in self.candidates if len(c.members) <= REFINED_TERMS), key=self._priced)
        rows = self.design.train[:MOST_SIMULATED]
        work = np.cumsum([len(rows) * (len(c.members) + 10) ** 2 for c in small])
        picks = [c for c in small if c.method == "stepwise"] + [c for c in small if self._is_linear(c)][:2]
        picks += small[: 1 + np.searchsorted(work, REFINING_WORK)]
        training = FreeRun(self.design, rows)
        for number, candidate in enumerate({id(pick): pick for pick in picks}.values()):
            self._report(0.5 + 0.3 * number / len(picks), "refining on the free run")
            coef = training.refine(candidate.members, candidate.coef)
            if (error := self._error(candidate.members, coef)) < (1 - WORTH_REFINING) * candidate.error:
                self.candidates.append(replace(candidate, coef=coef, error=error, refined=True))

    def _grow(self, degrees: Ints) -> None:
        """Choose terms by the free-run error itself, from the best linear model up. One-step errors can mislead."""
        start = self._simplest_of_best([c for c in self.candidates if self._is_linear(c)])
        training = FreeRun(self.design, self.design.train)
        for degree in degrees[1:]:
            allowed = np.flatnonzero(self._degrees <= degree)
            if len(allowed) ** 2 * len(self.design.train) * GROWN <= 4 * REFINING_WORK:
                for members, coef in islice(training.grow(start.members, start.coef, allowed), GROWN):
                    self._report(0.8, "growing on the free run")
                    # It counts as refined, and so must earn that as the others do.
                    plain = self.consider("grown", members)
                    if (error := self._error(members, coef)) < (1 - WORTH_REFINING) * plain.error:
                        self.candidates.append(replace(plain, coef=coef, error=error, refined=True))

    def _second_opinion(self, candidate: Candidate) -> float:
        """How much worse a model looks when the start of a short recording is held out too. At least 1."""
        design, members = self.design, candidate.members
        if len(design.rows) > SHORT or not design.spec.inputs or not 0 < candidate.error < math.inf:
            return 1.0
        held, rest = np.split(design.rows, [len(design.held)])
        if candidate.refined:
            coef = FreeRun(design, rest).refine(members, candidate.coef)
        else:
            coef = ls.solve(self._later_gram, members)
        return max(
            1.0, math.hypot(1.0, FreeRun(design, held).error(members, coef) / candidate.error) / math.sqrt(2)
        )

    @functools.cached_property
    def _later_gram(self) -> Floats:
        return ls.whitened(self.design, self.design.rows[len(self.design.held) :])

    def _simplest_of_best(self, candidates: list[Candidate]) -> Candidate:
        # The absolute slack is for noise-free data, where errors differ only by rounding.
        scored, bar, slack = [], math.inf, 1e-7 * self.design.spreads[0]
        for c in sorted(candidates, key=self._priced):
            if self._priced(c) > bar:
                break
            failures = sum(driven.error(c.members, c.coef) == math.inf for driven in self._driven)
            scored.append((self._priced(c) * (1 + FRAGILITY * failures) * self._second_opinion(c), c))
            bar = min(bar, (1 + TIE) * scored[-1][0] + slack)
        return min((c for score, c in scored if score <= bar), key=lambda candidate: candidate.cost)


def _supports(gram: Floats) -> Iterable[tuple[str, Ints]]:
    yield "stepwise", ls.stepwise_terms(gram)
    for method, supports in (("forward", ls.forward(gram)), ("backward", ls.backward(gram))):
        # Every small size, and ever fewer of the large ones.
        yield from ((method, members) for members in supports if len(members) % (1 + len(members) // 24) == 0)
