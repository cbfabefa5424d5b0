"""From recordings to a polynomial model with nothing given: settle each part of the structure in turn, and say why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from ... import decisions
from ...arrays import Floats, Ints
from ...channels import plant_notices
from ...channels.dead_time import answer
from ...dictionary.basis import listing
from ...dictionary.terms import Factor, Term
from ...model import Model
from ...specs import AutoSpec, FirSpec, NarmaxSpec, Shape, signal_names
from .. import least_squares as ls
from ..design import FEWEST_ROWS, Design, Recording
from ..estimates import Estimate, model_of, on_all_rows
from ..families import Families
from ..predictor import Predictor
from ..search import QUICK, TIE, Effort, Report, Search, part_of
from ..transfer.fitting import TransferFit
from ..transfer.moving_average import moving_average
from ..validation import Judge, judge_for
from . import bends, reasons
from .pilot import fit_pilot, linear_spec

PILOT_ROWS = 8000
HINT = 4.0
"""Standard errors of a correlation that is worth trying."""
NEAR = 3
"""A dead time up to this is left to the choice of terms."""
LONGEST_ORDER, ROWS_A_TERM = 24, 12
"""Of a linear model: its most lags of a signal, and the rows that each candidate needs."""
BENT_ORDERS, MOST_BENT = (2, 5), 500
"""Of a nonlinear model: its least and most lags of a signal, and its most candidates."""
LOST_ROWS = 1.0
"""Missing values that a row may expect among its lags. About a third of the rows are then whole."""
FAINT = 1e-3
"""Errors that are a smaller share of the output get no noise terms."""
HIGHEST_DEGREE = 3
RESTING, STILL = 5, 0.05
"""At rest, the inputs do not move for so many samples, and the output by no more than this share of its range."""
AnyModelSpec = TypeVar("AnyModelSpec", bound=FirSpec | NarmaxSpec)
FORGETTING = NarmaxSpec.model_fields["forgetting"].default


@dataclass
class Plant:
    estimate: Estimate
    search: Search
    recordings: Sequence[Recording]
    """As they were fitted: less any baseline."""
    samples: int
    choices: dict[str, str]
    notices: dict[str, str]


class Structure:
    """`linear` settles all that a linear model needs. `finish` tries nonlinear ones too, and adds noise terms."""

    def __init__(
        self,
        spec: AutoSpec,
        recordings: Sequence[Recording],
        plant: TransferFit | None,
        report: Report,
        effort: Effort,
        most_terms: int,
    ) -> None:
        """`plant` gives the dead times and the baseline."""
        self._spec, self._recordings, self._report = spec, recordings, report
        self._effort, self._most_terms, self._rows = effort, most_terms, min(effort.rows, PILOT_ROWS)
        self._length = max(int(np.isfinite(y).sum()) for _, y in recordings)
        self._samples = sum(int(np.isfinite(y).sum()) for _, y in recordings)
        self._plant, self._recordings = plant, plant.levelled(recordings) if plant else recordings
        self._report(0.0, "finding dead times")
        self._delays = self._first_lags()
        self._gain = (
            self._judge().gain if spec.inputs and self._length >= 4 * FEWEST_ROWS * (spec.inputs + 1) else 1.0
        )
        self._order = self._longest_order()
        self._first = max(max(lags, default=0) for lags in self._narmax(self._order).lags)
        self._recordings = [
            _from_rest(recording, self._first, max(self._delays, default=0)) for recording in self._recordings
        ]
        self._pilot = fit_pilot(self._pilot_spec(), self._recordings, self._gain, self._rows, self._first)
        self._limits = spec.limits or bends.limits(self._pilot, self._recordings, self._rows, self._first)
        self.linear = self._search(self._narmax(self._order, limits=self._limits), 0.1, 0.35)

    def finish(self) -> Plant:
        search, best = self.linear, next(self.linear.ranked())
        plain = best.error
        search.note_choice(best)
        if spec := self._bent_spec(search.families.order_of(best.members)):
            bent = self._search(spec, 0.35, 0.95)
            rival = next(bent.ranked())
            if bent.judge.gain == search.judge.gain:
                wins = bent.score(rival) < (1 - TIE) * search.score(best)
            else:
                wins = bent.judge.unforeseen(rival) < (1 - TIE) * search.judge.unforeseen(best)
            bent.note_choice(rival)
            decisions.note(
                "linear and nonlinear terms",
                "nonlinear" if wins else "linear",
                held_out_errors=[plain, rival.error],
                degree=spec.degree,
                shapes=spec.shapes,
            )
            search, best = (bent, rival) if wins else (search, best)
        self._report(0.95, "fitting on all samples")
        terms = [listing(search.design.spec)[0][member] for member in best.members]
        estimate = self._estimate(terms, best.coef, search.judge.gain if best.refined else 1.0, best.method)
        gained = 1 - best.error / plain if search.judge.gain == self.linear.judge.gain and plain else math.nan
        plant = self._plant
        choices = reasons.of_plant(self._spec, estimate, search.judge.reason, self._order, gained)
        choices |= reasons.of_baseline(plant) if plant else {}
        notices = {"drift": plant_notices.drift(plant.drift)} if plant and plant.drift else {}
        return Plant(estimate, search, self._recordings, self._samples, choices, notices)

    def _first_lags(self) -> list[int]:
        """Those of the transfer function, or for an input that it does not use, where the correlations point."""
        spec, plant, (u, y) = self._spec, self._plant, max(self._recordings, key=lambda pair: len(pair[1]))
        if spec.u_lags is not None:
            return [min(lags, default=0) for lags in spec.narmax().lags[1:-1]]
        reach, lags = max(min(spec.reach - 1, self._length // 3), 0), []
        for number, column in enumerate(u.T):
            if plant and plant.best.structure.paths[number].width:
                lags.append(plant.delays[number])
                continue
            size = np.asarray(np.abs(column - np.ma.masked_invalid(column).mean()))
            found = max(answer(column, y, reach), answer(size, y, reach), key=lambda each: each.strength)
            lags.append(max(found.onset * (found.strength > HINT), plant.delays[number] if plant else 0))
        return lags

    def _longest_order(self) -> int:
        """As many lags of each signal as there are whole rows for."""
        signals, delay = self._spec.inputs + 1, max(self._delays, default=0)
        rows = min(self._samples - len(self._recordings) * delay, self._effort.rows // 4)
        terms = min(rows // ROWS_A_TERM, self._most_terms)
        order = min(terms // signals - 1, (self._length - delay) // (4 * ROWS_A_TERM), LONGEST_ORDER)
        # Each further lag loses the rows in which it reads a missing value.
        missing = sum(np.count_nonzero(~np.isfinite(np.column_stack(pair))) for pair in self._recordings)
        order = min(order, int(LOST_ROWS * self._samples / max(missing, 1)))
        return max(order, min(2, terms // signals), 1)

    def _judge(self) -> Judge:
        design = Design(self._pilot_spec(), self._recordings)
        rows = design.sample(self._rows)
        return judge_for(design, rows, design.gram(rows), Families(design).pilots)

    def _pilot_spec(self) -> NarmaxSpec:
        order = 2 if self._length >= 4 * FEWEST_ROWS * (self._spec.inputs + 1) else 1
        return linear_spec(order, [range(delay, delay + order + 1) for delay in self._delays])

    def _narmax(self, order: int, **fields: Any) -> NarmaxSpec:
        lags = []
        for delay in self._delays:
            first = delay - 1 if delay > NEAR else min(delay, 1)
            lags.append(tuple(range(first, min(delay + order, self._spec.reach) + 1)))
        return self._spec.narmax(y_lags=order, u_lags=tuple(lags), **fields)

    def _bent_spec(self, order: int) -> NarmaxSpec | None:
        """The widest nonlinear dictionary that can be afforded, if there is one."""
        spec, most = self._spec, min(self._most_terms, MOST_BENT)
        shapes = spec.shapes
        if shapes is None:
            pilot = self._pilot
            if self._limits != (None, None):
                limited = pilot.design.spec.model_copy(update={"limits": self._limits})
                pilot = fit_pilot(limited, self._recordings, self._gain, self._rows, self._first)
            shapes = tuple(bends.shapes(pilot, self._recordings, self._rows, self._first))
        longest = min(max(order + 1, BENT_ORDERS[0]), BENT_ORDERS[1], self._order)
        degrees = [spec.degree] if spec.degree else range(HIGHEST_DEGREE, 0, -1)
        for degree in degrees:
            for lags in range(
                longest, 0 if degree < HIGHEST_DEGREE or spec.degree else min(longest, 2) - 1, -1
            ):
                try:
                    found = self._narmax(lags, degree=degree, shapes=shapes, limits=self._limits)
                except ValueError:
                    continue
                if found.size <= most or (spec.degree and lags == 1):
                    return found if found.degree > 1 or found.shapes else None
        return None

    def _search(self, spec: NarmaxSpec, start: float, stop: float) -> Search:
        design = Design(spec, self._recordings, first=self._first)
        search = Search(design, part_of(self._report, start, stop), self._effort, self._spec.e_lags is None)
        search.everything()
        return search

    def _estimate(self, terms: list[Term], coef: Floats, gain: float, method: str) -> Estimate:
        """The same model in the smallest spec that holds it, fitted on all rows, and with noise terms."""
        spec = self._pinned(terms, 0)
        estimate = on_all_rows(*self._placed(spec, terms, coef), gain, method, self._effort.rows)
        design, members, coef = estimate.design, estimate.members, estimate.coef
        errors = Predictor(design, design.sample(self._effort.rows), 1.0).errors(members, coef, sloped=False)
        most = max(spec.lags[0], default=0) + 1 if self._spec.e_lags is None and spec.inputs else 2
        most, fed_back = (
            min(most, 6) * (self._spec.e_lags is None),
            np.eye(1, max(spec.lags[0], default=0) + 1)[0],
        )
        for member, value in zip(members, coef, strict=True):
            if len(term := listing(spec)[0][member]) == 1 and not term[0].signal and not term[0].function:
                fed_back[term[0].lag] = -value
        while most and not self._holds(terms, most):
            most -= 1
        noise = moving_average(errors.values, most, fed_back) if errors else np.zeros(0)
        coloured = errors and len(noise) and errors.values.std() > FAINT * design.spreads[0]
        decisions.note("white and coloured noise", "coloured" if coloured else "white", noise_terms=noise)
        if not coloured:
            return estimate
        terms = [listing(spec)[0][member] for member in members]
        terms += [(Factor(spec.inputs + 1, lag + 1),) for lag in range(len(noise))]
        design, members, coef = self._placed(self._pinned(terms, len(noise)), terms, np.append(coef, noise))
        if gain == 1:
            gram, coef, agreed = ls.extended(
                design,
                design.uncensored,
                design.gram(design.uncensored, design.dense(members, coef)),
                members,
            )
            return Estimate(design, members, coef, gram, gain, method, agreed)
        return replace(
            estimate,
            design=design,
            members=members,
            coef=coef,
            gram=design.gram(design.uncensored, design.dense(members, coef)),
        )

    def _placed(self, spec: NarmaxSpec, terms: list[Term], coef: Floats) -> tuple[Design, Ints, Floats]:
        places = np.array([listing(spec)[1][term] for term in terms])
        return Design(spec, self._recordings, first=self._first), np.sort(places), coef[places.argsort()]

    def _holds(self, terms: list[Term], e_lags: int) -> bool:
        try:
            return self._pinned(terms, e_lags).size <= self._most_terms
        except ValueError:
            return False

    def _pinned(self, terms: list[Term], e_lags: int) -> NarmaxSpec:
        names, factors = signal_names(self._spec.inputs), {factor for term in terms for factor in term}
        y_lags, *u_lags = (_counted({f.lag for f in factors if f.signal == s}) for s in range(len(names) - 1))
        listed = tuple(tuple(range(1, lags + 1)) if isinstance(lags, int) else lags for lags in u_lags)
        spec = self._spec.narmax(
            y_lags=y_lags if factors else 1,
            u_lags=u_lags[0] if len(u_lags) == 1 else listed or 0,
            e_lags=e_lags,
            degree=max(1, *map(len, terms)),
            shapes=sorted({str(Shape(f.function, names[f.signal], f.knee)) for f in factors if f.function}),
            limits=self._limits,
        )
        return with_window(spec)


def with_window(spec: AnyModelSpec) -> AnyModelSpec:
    """A fit learns no window, so its model has the default."""
    if spec.forgetting != "auto":
        return spec
    return cast(AnyModelSpec, spec.model_copy(update={"forgetting": FORGETTING}))


def _from_rest(recording: Recording, first: int, delay: int) -> Recording:
    """A recording that begins at rest is taken to have been so for long enough that its first answer counts."""
    u, y = recording
    moved = np.flatnonzero((u != u[:1]).any(axis=1))
    if not len(moved) or not RESTING <= moved[0] < first - delay:
        return recording
    if not np.ptp(y[: moved[0] + delay]) < STILL * np.ptp(y[np.isfinite(y)]):
        return recording
    added = first - delay - moved[0]
    return np.pad(u, ((added, 0), (0, 0)), "edge"), np.append(np.full(added, y[: moved[0]].mean()), y)


def _counted(lags: set[int]) -> int | tuple[int, ...]:
    return len(lags) if lags == set(range(1, len(lags) + 1)) else tuple(sorted(lags))


def quick_fit(
    spec: AutoSpec, u: Floats, y: Floats, found: TransferFit | None, most_terms: int, report: Report
) -> Model | None:
    """A model in about a second, for a live stream to start from. None if too few rows are whole."""
    try:
        with np.errstate(all="ignore"):
            plant = Structure(spec, [(u, y)], found, report, QUICK, most_terms).finish()
            return replace(
                model_of(plant.estimate.design.spec, plant.estimate),
                samples=plant.samples,
                notices=plant.notices,
            )
    except (ValueError, np.linalg.LinAlgError):
        return None
