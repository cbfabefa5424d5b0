"""Proposing models of every size, and choosing the simplest that is as good as any on held-out samples."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from .. import decisions
from ..arrays import Floats, Ints
from . import least_squares as ls
from .design import Design
from .families import LINEAR, Families
from .narmax_paths import follow
from .predictor import Predictor
from .validation import Candidate, Judge, best_gain, independent_rows, judge_for

TIE = 0.02
"""Held-out errors within this share of each other are equal, and the likelier model wins."""
HARD_DRIVES, FRAGILITY = (1.25, 1.5, 2.0), 0.11
"""For each of these gains on the input that makes a model diverge, its error counts as this share larger."""
TERM_PRICE, BENT_PRICE = 0.2, 0.25
"""Some terms win by luck. A linear one, and another, costs this share of the error over √(independent errors)."""
FEW_PRICE = 2.5
"""The least that it costs, over the rows."""
BENT_RISK = 0.45
"""A bend that was seen only a few times may not hold. It costs this share of the output over its independent rows."""
WORTH_REFINING = 0.05
"""Refining costs one-step accuracy, so it must lower the held-out error by this share."""
HOPELESS, MISLED = 0.7, 2.5
"""A free run cannot judge if the best leaves this share of the output, or wins with this times the one-step error."""
REFINED_TERMS, PRUNED_TERMS = 100, 24
FINALISTS = 8
GROWN = 14
"""The most terms added on the judge's error."""


class Effort(NamedTuple):
    rows: int
    """On which each candidate is run."""
    work: float
    """Rows times terms, for each stage that refines models."""
    tried: int
    """Terms that are refined in full for each that is added."""


THOROUGH, QUICK = Effort(24_000, 1e6, 3), Effort(3_000, 4e4, 1)
Report = Callable[[float, str], None]


def unheard(share: float, stage: str) -> None:
    """The report of work that nobody follows."""


def part_of(report: Report, start: float, stop: float) -> Report:
    return lambda share, stage: report(start + share * (stop - start), stage)


class Search:
    def __init__(
        self, design: Design, report: Report, effort: Effort = THOROUGH, smoothed: bool = False
    ) -> None:
        """`smoothed` says that the chosen model will get noise terms."""
        self._smoothed = smoothed
        self.design, self._report, self._effort = design, report, effort
        self.families, self.gram = Families(design), ls.whitened(design, design.uncensored)
        self.judge = judge_for(design, design.sample(effort.rows), self.gram, self.families.pilots)
        self.candidates: list[Candidate] = []
        self._seen: dict[tuple[bytes, bool], Candidate] = {}
        self._scores: dict[Candidate, float] = {}
        self._driven = [Predictor(design, self.judge.rows, drive=drive) for drive in HARD_DRIVES]

    def consider(self, method: str, members: Ints, penalty: float | None = None) -> Candidate:
        """Score a choice of terms with their least-squares coefficients."""
        if (key := (members.tobytes(), False)) not in self._seen:
            coef = ls.solve(self.gram, members)
            self._seen[key] = Candidate(
                method, members, coef, self.judge.held_out(members, coef, False), penalty
            )
            self.candidates.append(self._seen[key])
        return self._seen[key]

    def lasso_path(self) -> None:
        """Consider the terms at each penalty where the path converged, free of its shrinkage."""
        design, tested = self.design, ls.stepwise_terms(self.gram)
        path = follow(
            design, design.uncensored, 60, 1e-5, True, lambda share: self._report(share, "lasso path")
        )
        # A free run cannot see noise terms, so those that the one-step errors call for always stay.
        needed = np.union1d([0], tested[self.families.is_noise[tested]])
        points = compress(zip(path.penalties, path.coefs, strict=True), (True, *path.settled[1:]))
        for penalty, coef in points:
            members = np.union1d(needed, np.flatnonzero(coef))
            if len(members) <= ls.MOST_CHOSEN and 2 * len(members) < self.gram[0, 0]:
                self.consider("lasso-path", members, float(penalty))
        self._rejudge_if_misled()

    def everything(self) -> None:
        """Consider models of every size, order and degree, and refine the best."""
        self.consider("constant", np.zeros(1, np.int64))
        families = list(self._families())
        for number, terms in enumerate(families):
            self._report(0.4 * number / len(families), "comparing models")
            for method, members in self._supports(ls.within(self.gram, terms)):
                self.consider(method, terms[members])
        self._refine()
        if self._rejudge_if_misled():
            self._refine()

    def ranked(self) -> Iterator[Candidate]:
        """The candidates from the best down."""
        left = [candidate for candidate in self.candidates if np.isfinite(candidate.coef).all()]
        while left:
            yield (best := self._simplest_of_best(left))
            left = [candidate for candidate in left if candidate is not best]

    def note_choice(self, best: Candidate) -> None:
        decisions.note(
            f"sets of terms, by {'prediction' if self.judge.reason else 'free run'}",
            best.method,
            sets=len(self.candidates),
            candidates=self.design.spec.size,
            terms=len(best.members) - 1,
            held_out_error=best.error,
            least_error=min(candidate.error for candidate in self.candidates),
        )

    def score(self, candidate: Candidate) -> float:
        """The held-out error, with the price of the terms, and that of diverging under a stronger input."""
        if candidate not in self._scores:
            risky = not self.judge.reason and not self.families.is_linear(candidate.members)
            runs = (run.error(candidate.members, candidate.coef) for run in self._driven if risky)
            doubt = (1 + FRAGILITY * list(runs).count(math.inf)) * self.judge.second_opinion(
                candidate, self._smoothed
            )
            if risky:
                # A bend that is real does not spoil short-term prediction. One that fits a wandering noise does.
                straight = self.judge.unforeseen(self.best_linear())
                doubt *= max(self.judge.unforeseen(candidate) / straight, 1.0) if straight > 0 else 1.0
            self._scores[candidate] = doubt * self._priced(candidate)
        return self._scores[candidate]

    def best_linear(self) -> Candidate:
        linear = [c for c in self.candidates if self.families.is_linear(c.members)]
        return self._simplest_of_best(linear or [self.consider("constant", np.zeros(1, np.int64))])

    def _families(self) -> Iterator[Ints]:
        orders, seen = self.families.orders, set()
        for level in (LINEAR, *self.families.nonlinear):
            for order in (order for order in orders if order in (2, 4, 8, 16) or order == orders[-1]):
                if (terms := self.families.within(level, order)).tobytes() not in seen:
                    seen.add(terms.tobytes())
                    yield terms

    def _supports(self, gram: Floats) -> Iterable[tuple[str, Ints]]:
        yield "stepwise", ls.stepwise_terms(gram)
        if len(whole := ls.independent(gram)) <= REFINED_TERMS:
            yield "all", whole
        # Every small size, and ever fewer of the large ones.
        spacing = 1 + max(self.judge.run.count / 2000, 6e4 / self._effort.work) / 16
        for method, supports in (("forward", ls.forward(gram)), ("backward", ls.backward(gram))):
            sizes = set()
            for members in supports:
                if (size := int(math.log(len(members), min(spacing, 1.3)))) not in sizes:
                    sizes.add(size)
                    yield method, members

    def _priced(self, candidate: Candidate) -> float:
        bends, rows = (
            self.families.bends[candidate.members[~self.families.is_noise[candidate.members]]],
            len(self.design.rows),
        )
        straight, bent = int((bends == 0).sum()), int(bends.sum())
        luck = (TERM_PRICE * straight + BENT_PRICE * bent) / math.sqrt(self._looks[0])
        luck = max(luck, FEW_PRICE * (straight + bent) / rows)
        risk = BENT_RISK * self.design.spreads[0] / self._looks[1]
        return float(math.sqrt(candidate.error**2 + bent * risk**2) * (1 + luck))

    @functools.cached_property
    def _looks(self) -> tuple[float, float]:
        """How many independent samples there are of a small model's errors, and of the output."""
        run, pilot = self.judge.run, self.families.pilot()
        errors = run.errors(pilot, run.refine(pilot, ls.solve(self.gram, pilot), 8), sloped=False)
        output, share = self.design.signals[self.judge.rows, 0], len(self.design.rows) / len(self.judge.rows)
        return share * independent_rows(errors.values if errors else output), share * independent_rows(output)

    def _consider_refined(self, method: str, members: Ints, coef: Floats) -> Candidate:
        plain = self.consider(method, members)
        refined = Candidate(method, members, coef, self.judge.held_out(members, coef, True), refined=True)
        known = self._seen.get(key := (members.tobytes(), True))
        if refined.error < (1 - WORTH_REFINING) * plain.error and not (
            known and known.error <= refined.error
        ):
            self._seen[key] = refined
            self.candidates.append(refined)
        return refined

    def _refine(self) -> None:
        """Measurement noise and misfit bias least squares, so models are also fitted by the judge's errors."""
        if self.judge.gain < 1:
            self._report(0.4, "refining linear models")
            self._refine_linear()
            self._report(0.6, "refining the best models")
            self._refine_best()
            self._grow()

    def _refine_linear(self) -> None:
        """Each order starts from the one before, or from least squares. The best then lose their weakest terms."""
        run, families, work, dense = self.judge.run, self.families, 0.0, None
        fitted: list[Candidate] = []
        for order in families.orders:
            members = families.pilot(order, order + 2)
            work += run.count * len(members)
            if fitted and (work > self._effort.work or 4 * len(members) > run.count):
                break
            starts = [self.consider("all", members).coef, *(() if dense is None else (dense[members],))]
            ends = [run.refine(members, start) for start in starts]
            fitted.append(
                self._consider_refined("all", members, min(ends, key=lambda c: run.error(members, c)))
            )
            dense = self.design.dense(members, fitted[-1].coef)
        best = fitted.index(min(fitted, key=self._priced))
        for start in fitted[max(best - 1, 0) : best + 2 if self._effort.tried > 1 else best + 1]:
            for members, coef in (
                run.prune(start.members, start.coef) if len(start.members) <= PRUNED_TERMS else ()
            ):
                if not self._consider_refined("pruned", members, coef).error < 2 * start.error:
                    break

    def _refine_best(self) -> None:
        plain = (c for c in self.candidates if not c.refined and 1 < len(c.members) <= REFINED_TERMS)
        small, run, work = sorted(plain, key=self._priced), self.judge.run, 0
        picks = small[:1] + [c for c in small if c.method == "stepwise"][:3] + small[1:8]
        for pick in dict.fromkeys(picks):
            if work <= self._effort.work and (pick.members.tobytes(), True) not in self._seen:
                work += run.count * len(pick.members)
                self._consider_refined(pick.method, pick.members, run.refine(pick.members, pick.coef, 15))

    def _grow(self) -> None:
        """Choose terms by the judge's errors, from the best linear model up. One-step errors can mislead."""
        start, run, levels = self.best_linear(), self.judge.run, self.families.nonlinear
        for number, level in enumerate(levels):
            allowed = self.families.within(level, self.families.order_of(start.members))
            if run.count * len(allowed) > 2 * self._effort.work:
                continue
            best, idle = start, 0
            for members, coef in islice(
                run.grow(start.members, start.coef, allowed, self._effort.tried), GROWN
            ):
                self._report(0.7 + 0.3 * number / len(levels), "adding terms")
                grown = self._consider_refined("grown", members, coef)
                best, idle = (grown, 0) if self._priced(grown) < self._priced(best) else (best, idle + 1)
                if idle == self._effort.tried:
                    break
            for members, coef in run.prune(best.members, best.coef) if best is not start else ():
                if not self._priced(self._consider_refined("grown", members, coef)) < 1.1 * self._priced(
                    best
                ):
                    break

    def _rejudge_if_misled(self) -> bool:
        """Turn to an observer if no free run follows the output, or only those of models that are plainly wrong."""
        judge, design = self.judge, self.design
        if judge.reason:
            return False
        best, plain = next(self.ranked()), [c for c in self.candidates if not c.refined]
        likeliest = min(plain, key=lambda c: self._cost(c, ls.residual_energy(self.gram, c.members, c.coef)))
        misled = likeliest.error > HOPELESS * design.spreads[0] and judge.unforeseen(
            best
        ) > MISLED * judge.unforeseen(likeliest)
        if not (best.error > HOPELESS * design.spreads[0] or misled):
            return False
        small = len(likeliest.members) <= PRUNED_TERMS
        gain = best_gain(
            design, judge.rows, self.gram, [likeliest.members] if small else self.families.pilots
        )[0]
        decisions.note(
            "free runs and the output", "judge by prediction", error=best.error, spread=design.spreads[0]
        )
        self.judge = Judge(design, judge.rows, gain, "no free run follows the output")
        vars(self).pop("_looks", None)
        self.candidates = [replace(c, error=self.judge.held_out(c.members, c.coef, False)) for c in plain]
        self._seen, self._scores = {(c.members.tobytes(), False): c for c in self.candidates}, {}
        return True

    def _cost(self, candidate: Candidate, energy: float) -> float:
        """The Bayesian information criterion, for one-step errors of this energy."""
        rows = self.gram[0, 0]
        price = math.log(rows) + 2 * math.log(self.design.spec.size)
        return float(rows * math.log(energy) + price * len(candidate.members))

    def _simplest_of_best(self, candidates: list[Candidate]) -> Candidate:
        # The absolute slack is for noise-free data, where errors differ only by rounding.
        scored: list[Candidate] = []
        bar, slack = math.inf, 1e-7 * self.design.spreads[0]
        for candidate in sorted(candidates, key=self._priced):
            if self._priced(candidate) > bar or len(scored) == FINALISTS * self._effort.tried:
                break
            scored.append(candidate)
            bar = min(
                bar, (1 + max(TIE, 2 * FEW_PRICE / len(self.design.rows))) * self.score(candidate) + slack
            )

        def cost(candidate: Candidate) -> float:
            if self.design.has_noise_terms and not candidate.refined:
                return self._cost(candidate, ls.residual_energy(self.gram, candidate.members, candidate.coef))
            return self._cost(
                candidate, self.gram[0, 0] * (self.judge.unforeseen(candidate) + slack) ** 2 + 1e-300
            )

        return min((candidate for candidate in scored if self.score(candidate) <= bar), key=cost)
