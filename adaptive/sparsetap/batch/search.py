"""Choosing between candidate models by their free-run error on held-out samples."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..arrays import Floats, Ints
from ..basis import listing
from ..terms import GAUSSIAN
from . import least_squares as ls
from .design import Design
from .narmax_paths import follow
from .output_error import FreeRun

TIE = 0.02
"""Held-out errors within this share of each other are equal, and the simpler model wins."""
HARD_DRIVE, FRAGILITY = 1.5, 0.04
"""A model that diverges when its input is this much stronger is ranked as if its error were this share larger."""
WORTH_REFINING = 0.05
"""Refining on the free run costs one-step accuracy, so it must lower the held-out error by this share."""
MOST_SIMULATED = 60_000
"""Rows on which each candidate is simulated."""
REFINED = 6
REFINED_TERMS = 80
"""How many of the best candidates are refined, and how large they may be."""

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
        self._driven = FreeRun(design, design.held[:MOST_SIMULATED], HARD_DRIVE)
        self.candidates: list[Candidate] = []
        terms = listing(design.spec)[0]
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
        seen = set()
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
                self.consider("lasso-path", members, penalty=float(penalty))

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

    def _refine(self) -> None:
        small = sorted((c for c in self.candidates if len(c.members) <= REFINED_TERMS), key=lambda c: c.error)
        tested = [c for c in small if c.method == "stepwise"]
        picks = [*small[:REFINED], *tested, *[c for c in small if self._is_linear(c)][:2]]
        training = FreeRun(self.design, self.design.train[:MOST_SIMULATED])
        for number, candidate in enumerate({id(pick): pick for pick in picks}.values()):
            self._report(0.5 + 0.3 * number / len(picks), "refining on the free run")
            coef = training.refine(candidate.members, candidate.coef)
            if (error := self._error(candidate.members, coef)) < (1 - WORTH_REFINING) * candidate.error:
                self.candidates.append(replace(candidate, coef=coef, error=error, refined=True))

    def _simplest_of_best(self, candidates: list[Candidate]) -> Candidate:
        # The absolute slack is for noise-free data, where errors differ only by rounding.
        slack = 1e-7 * self.design.spreads[0]
        near = (1 + TIE) * (1 + FRAGILITY) * min(c.error for c in candidates) + slack
        scored = [
            (c.error * (1 + FRAGILITY * (self._driven.error(c.members, c.coef) == math.inf)), c)
            for c in candidates
            if c.error <= near
        ]
        bar = (1 + TIE) * min(score for score, _ in scored) + slack
        return min((c for score, c in scored if score <= bar), key=lambda candidate: candidate.cost)


def _supports(gram: Floats) -> Iterable[tuple[str, Ints]]:
    yield "stepwise", ls.stepwise(gram)
    for method, supports in (("forward", ls.forward(gram)), ("backward", ls.backward(gram))):
        # Every small size, and ever fewer of the large ones.
        yield from ((method, members) for members in supports if len(members) % (1 + len(members) // 24) == 0)
