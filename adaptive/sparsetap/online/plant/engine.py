"""The engine of a transfer function: the compiled loop, and a fit of the rows since the last change
whenever one is due.

A fit is taken only if those rows determine it. Until then the model stands, through a change or a year of rest.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ... import decisions
from ...arrays import Floats, Values
from ...batch.design import Recording
from ...batch.screening import screened
from ...batch.transfer import diagnosis
from ...batch.transfer.conversion import model_of
from ...batch.transfer.estimation import Estimate
from ...batch.transfer.fitting import TransferFit, with_doubts
from ...batch.transfer.noise import Noise
from ...batch.transfer.search import FOLLOWS, left_by
from ...batch.transfer.signals import LONGEST_HOLE
from ...channels import plant_notices
from ...channels.plant_survey import survey
from ...covariance import PathErrors
from ...model import Model, Status
from ...numerics.jit import EntryPoints
from ...specs import LABELS, AutoSpec, NarmaxSpec
from .. import checkpoint, stored_names
from ..engine import Check, Engine, Recent, carry_on, window_of
from ..stages import screen, watch, weigh
from . import handover, loop, refit

SOONEST, LATEST, GROWTH = 24, 4096, 1 / 3
"""Bounds on the samples between fits, and within them the share by which the rows grow."""
SURE = 0.05
"""The relative error of a gain that is well determined."""
AMPLE = 1024
"""After so many rows, a plant that has changed is taken as it is found, if a free run follows it."""
COMPARED = 4096
"""Rows on which two models' responses are compared."""
SLIGHT = 1 / 3
"""A change of a smaller share of `least_change` drops no rows."""
MOST_BREAKS = 4
"""That one search goes through."""
SURVEYED = ("feedback", "duplicate_input", "unstable")
"""Notices that come with a structure, and last as long."""
LEAST_SECONDS, ROW_SECONDS = 0.15, 3e-5
"""What a search is given in real time: the first, and the second for each row of each input."""
_LOOP = EntryPoints(loop.run)


@dataclass
class Agenda:
    """Times are on the loop's clock."""

    fit_at: int = 8 * SOONEST
    since: int = 0
    """When the plant last changed."""
    troubled_at: int = 0
    breaks: int = 0
    """The first of a spell of changes that followed closely on each other, and their count."""
    surprised_at: int = 0
    """The onset of a surprise that no fit has yet looked into, or 0."""
    relearning: bool = False
    held: bool = False
    """Whether the last fit was refused, for want of excitation."""


@dataclass
class Known:
    """The model as it was last fitted, and the reference against which changes are measured. Both are JSON."""

    model: dict[str, Any] = field(default_factory=dict)
    gain_error: float = SURE
    noise_lags: list[float] = field(default_factory=list)
    noise_zero: float = 0.0
    reference: dict[str, Any] = field(default_factory=dict)
    reference_error: float = 0.0
    reference_at: int = 0
    breaks: int = 0
    """Since then. The reference is renewed until there is one."""
    bar: float = 0.0
    """After a gradual change has raised an alarm, the next must be this large, until the plant has come to rest."""
    rest: int = 0


class PlantEngine(Engine):
    spec: AutoSpec

    def __init__(self, spec: AutoSpec) -> None:
        """It needs `warm_start` or `load` before any sample."""
        super().__init__(spec)
        self._state, self._agenda, self._known = loop.new_loop(spec), Agenda(), Known()
        self._now, self._noise = self._state.now[0], self._state.noise[0]
        self._model: Model

    @staticmethod
    def memory_needed(spec: AutoSpec) -> int:
        return loop.memory_needed(spec) + 131_072

    @staticmethod
    def can_follow(spec: AutoSpec, model: Model) -> bool:
        return bool(
            spec.leaves_terms_open and any(model.paths) and model.covariance and model.memory <= spec.reach
        )

    @property
    def rows(self) -> int:
        """Those that show the plant as it is."""
        remembered = 2 * window_of(self.spec.forgetting)
        return int(min(self._clock - self._agenda.since, loop.KEPT, max(remembered, 8 * SOONEST)))

    @property
    def lost_for(self) -> int:
        """The samples since a change after which its structure has not held, or 0."""
        is_lost = self._agenda.breaks > 1 and self._clock - self._agenda.since < AMPLE
        return (self._clock - self._agenda.troubled_at) * is_lost

    def track(
        self, u: Values, y: Values, predicted: Values, start: int, stop: int, heeding: bool
    ) -> tuple[int, bool]:
        if not self._clock:
            self._begin(u[start])
        wait = loop.KEPT + loop.SPARE - int(self._now["rows"])
        wait = max(min(wait, self._agenda.fit_at - self._clock), 1) if heeding else wait
        done, called = _LOOP.call(None, self._state, u, y, predicted, start, min(stop, start + wait), heeding)
        if self._now["rows"] == loop.KEPT + loop.SPARE:
            loop.make_room(self._state)
        return done, called or done == start + wait

    @property
    def is_search_due(self) -> bool:
        return self._clock >= self._agenda.fit_at or self._is_surprised

    @property
    def search_seconds(self) -> float:
        return LEAST_SECONDS + ROW_SECONDS * self.rows * self.spec.inputs * (
            self._clock >= self._agenda.fit_at
        )

    def gap(self, length: int | None, searching: bool = True) -> None:
        """Time passes with nothing known, at most until the plant's state is lost."""
        y = np.full(min(length or LONGEST_HOLE + 1, LONGEST_HOLE + 1), np.nan)
        self.run(
            np.full((len(y), self.spec.inputs), np.nan),
            y,
            np.empty_like(y),
            searching=searching,
            counted=False,
        )

    def status(self) -> Status:
        held = self._agenda.held or self._noise["silent_for"] > self._model.memory + AMPLE
        warm = not self._agenda.relearning
        status = weigh.status_of(
            self._state.noise, len(self._model.terms) - 1, warm=warm, held=bool(held and warm)
        )
        is_poor = status.health == "tracking" and "poor_simulation" in self._model.notices
        return status._replace(health="poor_fit") if is_poor else status

    def notices(self) -> dict[str, str]:
        return dict(self._model.notices) | (
            {"relearning": plant_notices.relearning()} if self._agenda.relearning else {}
        )

    def model(self) -> Model:
        (health, residual, fit, _), spec = self.status(), self.spec
        forgetting = 1 - 2 / max(self.rows, 8 * SOONEST) if spec.forgetting == "auto" else spec.forgetting
        settings = {name: getattr(spec, name) for name in ("least_change", *LABELS)} | {
            "forgetting": forgetting
        }
        return replace(
            self._model,
            spec=self._model.spec.model_copy(update=settings),
            terms=handover.moved_terms(self._state, self._model),
            samples=self.samples,
            health=health,
            residual=residual,
            fit=fit,
            notices=self.notices(),
        )

    def recent(self) -> Recent:
        count, past = int(self._now["rows"]), self._state.history
        u, y, errors = (array[max(count - loop.KEPT, 0) : count] for array in past[:3])
        return Recent(*screened((_plausible(u), _plausible(y)), self.spec), errors.copy())

    def retune(self, spec: AutoSpec) -> None:
        self.spec = spec
        self._agenda.fit_at = min(self._agenda.fit_at, self._clock + SOONEST)

    def warm_start(self, model: Model, past: Values | None = None) -> None:
        summary = model.summary()
        name = "ramp" if summary["gain"] is None else "gain"
        error = (summary["errors"][name] or math.inf) / abs(summary[name] or 1.0)
        self._take(replace(model, running_sum=None), min(error, 1.0), Noise())
        self._state.ranges["centre"] = self._state.plant.origins
        self._renew_reference()
        # Its own rows are gone, so it stays the reference.
        self._known.breaks = 1

    def start(self, model: Model, u: Floats, y: Floats, rows: int) -> bool:
        """Begin with a history, whose last `rows` the model was fitted to. Returns whether they determine it."""
        self._take(model, math.inf, Noise())
        self.run(u, y, np.empty_like(y), searching=False, counted=False)
        self._agenda.since = since = self._clock - rows
        if not self.offer(model):
            return False
        # What passed for a change under another model may be none under this one.
        self._agenda.since = 0
        if since and not (
            self._is_one_plant(self._first_estimate(self._model), rows, carry_on) and self.offer(self._model)
        ):
            self._agenda.since, self._agenda.held = since, False
        return True

    def offer(self, model: Model) -> bool:
        """Take another structure, if the rows determine it. It may explain what passed for many changes."""
        agenda, since = self._agenda, self._agenda.since
        if self.lost_for:
            agenda.since = agenda.troubled_at
            whole = self._first_estimate(model)
            if whole and not self._break(whole := refit.fitted(whole), 0):
                agenda.breaks, agenda.relearning = 0, True
                return self._adopt(whole, model.paths, model.notices)
            agenda.since = since
        estimate = self._first_estimate(model)
        return estimate is not None and self._adopt(refit.fitted(estimate), model.paths, model.notices)

    def revise(self, check: Check) -> TransferFit | None:
        """Take the best structure near its own. None if the rows do not determine that."""
        if (estimate := self._first_estimate(self._model)) is None:
            return None
        fit, model = refit.revised(estimate, self._model, check), self._model
        assert isinstance(model.spec, NarmaxSpec)
        u, y = self._window(0)
        notices = survey(model.spec, model.terms, u, y, np.full(len(y), np.nan))
        return fit if self._adopt(fit.best, diagnosis.path_errors(fit.found), notices) else None

    def stored(self) -> checkpoint.Contents:
        state = {"agenda": self._agenda, "known": self._known, "loop": self._state}
        return checkpoint.Contents({}, state, stored_names.PLANT)

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        checkpoint.load(header, payload, self.stored().state, stored_names.PLANT)
        self._model = Model.from_dict(self._known.model)

    @property
    def _clock(self) -> int:
        return int(self._now["clock"])

    @property
    def _is_surprised(self) -> bool:
        return bool(self._now["learns"] and (self._now["lost"] or self._noise["waited"] >= loop.PATIENCE))

    def _begin(self, u: Floats) -> None:
        """Before the first sample, the inputs are taken to have stood as they do then."""
        self._state.history.held[: self._now["past"]] = np.where(
            np.abs(u) < screen.LARGEST, u, self._state.plant.origins[1:]
        )
        handover.come_to_rest(self._state)

    def _take(self, model: Model, gain_error: float, noise: Noise) -> None:
        known = self._known
        known.model = replace(model, confidence=None).to_dict()
        known.gain_error, known.noise_lags, known.noise_zero = gain_error, noise.lags.tolist(), noise.zero
        self._model = Model.from_dict(known.model)
        handover.set_model(self._state, self._model)
        variance, spread = model.residual**2, model.residual**2 / max(1 - model.fit, 1e-12)
        weigh.expect(self._state.noise, variance, self._state.plant.origins[0], spread)
        self._noise["error_power"], self._noise["output_power"] = variance, spread
        self._now["window"] = self._noise["weight"] = max(
            min(model.samples, window_of(self.spec.forgetting)), 32
        )
        self._noise["output_mean"] = self._state.plant.origins[0]

    def _search(self, check: Check) -> None:
        agenda, clock = self._agenda, self._clock
        if self._is_surprised:
            agenda.surprised_at = 0 if self._now["lost"] else max(clock - int(self._noise["onset"]), 1)
            agenda.fit_at = min(agenda.fit_at, clock + SOONEST)
            handover.follow(self._state)
            return
        suspected, agenda.surprised_at = agenda.surprised_at and clock - agenda.surprised_at, 0
        estimate = self._first_estimate(self._model)
        for turn in range(MOST_BREAKS):
            check()
            if estimate is None or (found := self._break(estimate, suspected)) is None:
                break
            if not (turn or agenda.relearning) and self._is_one_plant(estimate, suspected, check):
                return
            decisions.note("the latest rows and those before", "drop the older", **found._asdict())
            if not agenda.breaks or clock - found.age - agenda.since >= AMPLE:
                agenda.troubled_at, agenda.breaks = clock - found.age, 0
            agenda.since, agenda.relearning, suspected = clock - found.age, True, 0
            agenda.breaks += 1
            self._known.breaks += not turn
            estimate = self._first_estimate(self._model)
        if not (estimate and self._adopt(refit.fitted(estimate), self._model.paths, self._model.notices)):
            handover.follow(self._state)
        agenda.fit_at = clock + self._wait

    @property
    def _wait(self) -> int:
        return int(min(max(GROWTH * self.rows, SOONEST), LATEST))

    @property
    def _usual_noise(self) -> Noise:
        return Noise(np.array(self._known.noise_lags), self._known.noise_zero, 0.1)

    def _break(self, estimate: Estimate, suspected: int) -> refit.Break | None:
        found = refit.latest_break(estimate, suspected)
        return found if found and found.size > SLIGHT * self.spec.least_change else None

    def _is_one_plant(self, estimate: Estimate | None, suspected: int, check: Check) -> bool:
        """An input that goes where it has not been shows what the structure lacks, and that looks like a change.

        If another structure explains all the rows, it is taken.
        """
        if estimate is None or self._break(estimate, suspected) is None:
            return estimate is not None
        fit = refit.revised(estimate, self._model, check)
        is_one = refit.explains_both_sides(fit, self._usual_noise, float(self._now["variance"]), suspected)
        decisions.note(
            "a change and another structure", "another structure" if is_one else "a change", rows=self.rows
        )
        return is_one and self._adopt(fit.best, diagnosis.path_errors(fit.found), self._model.notices)

    def _first_estimate(self, model: Model) -> Estimate | None:
        """None if the rows are too few, or those that lead up to the present are."""
        u, y = self._window(model.memory)
        try:
            estimate = refit.first_estimate(model, (u, y), self._usual_noise, self.spec.reach)
        except (ValueError, np.linalg.LinAlgError):
            return None
        last, (_, first) = estimate.problem.signals.runs[-1], estimate.problem.signals.places[-1]
        is_present = (
            first + last.stop - last.start == len(y) and last.stop - last.start > model.memory + SOONEST // 2
        )
        return estimate if is_present and math.isfinite(estimate.cost) else None

    def _window(self, memory: int) -> Recording:
        count, past = int(self._now["rows"]), self._state.history
        rows = slice(max(count - self.rows - memory, 0), count)
        u, y = screened((_plausible(past.u[rows]), _plausible(past.y[rows])), self._model.spec)
        return u, np.where(np.arange(len(y)) < len(y) - self.rows, np.nan, y)

    def _adopt(
        self, estimate: Estimate, paths: tuple[PathErrors | None, ...], notices: Mapping[str, str]
    ) -> bool:
        """`paths` and `notices` came with the estimate's structure."""
        if not estimate.structure.used:
            return False
        agenda, known, root = self._agenda, self._known, diagnosis.covariance_root(estimate)
        error, moves = diagnosis.gain_error(estimate, root), estimate.problem.signals.levels
        is_sure = error <= max(SURE, known.gain_error * (1 if agenda.relearning else 2))
        is_all_there_is = agenda.relearning and self.rows >= AMPLE and left_by(estimate) < FOLLOWS
        is_taken = max(moves) > 1 and math.isfinite(error + estimate.cost) and (is_sure or is_all_there_is)
        decisions.note(
            "the model and a refit", "refit" if is_taken else "keep", rows=self.rows, gain_error=error
        )
        agenda.held = not is_taken and self.rows >= AMPLE
        if not is_taken:
            return False
        lasting = {code: text for code, text in notices.items() if code in SURVEYED}
        try:
            model = with_doubts(model_of(estimate, self.spec, paths), estimate, lasting)
        except ValueError:  # Signals at the edge of the number range give no coefficients.
            return False
        self._take(model, error, estimate.noise)
        handover.set_estimate(self._state, estimate)
        self._now["forgetting"] = 1.0 if self.spec.forgetting == "auto" else max(self.spec.forgetting, 0.99)
        agenda.relearning, agenda.fit_at = False, self._clock + self._wait
        self._watch(estimate)
        return True

    def _watch(self, estimate: Estimate) -> None:
        known, signals = self._known, estimate.problem.signals
        # Once rows leave the window, a slow wear would leave with them.
        if not known.reference or not (known.breaks or self._clock - self._agenda.since > self.rows):
            known.bar *= self.rows < known.rest
            self._renew_reference()
            return
        reference, u = (
            Model.from_dict(known.reference),
            signals.origins[1:, None] + signals.scales[1:, None] * signals.u,
        )
        try:
            size = refit.distance(self._model, reference, u[:, -COMPARED:])
        except ValueError:  # One of them has diverged.
            size = 0.0
        doubt = 3 * math.hypot(known.gain_error, known.reference_error)
        changed = size > max(self.spec.least_change, known.bar, doubt)
        decisions.note(
            "the model and its reference", "alarm" if changed else "no alarm", size=size, doubt=doubt
        )
        if changed:
            terms, errors = self._model.terms, self._model.errors
            self.changes.append(watch.change_of(reference.terms, 1.0, size, self.samples - 1, terms, errors))
            is_gradual = known.breaks != 1 and size < 2 * max(self.spec.least_change, known.bar)
            known.bar, known.rest = 2 * size * is_gradual, min(self._clock - known.reference_at, loop.KEPT)
            self._renew_reference()

    def _renew_reference(self) -> None:
        known = self._known
        known.reference, known.reference_error = known.model, known.gain_error
        known.reference_at, known.breaks = self._clock, 0


def _plausible(readings: Floats) -> Floats:
    return np.where(np.abs(readings) < screen.LARGEST, readings, np.nan)
