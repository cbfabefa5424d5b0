"""The automatic stream: one engine leads and answers for it, and now and then a challenger may take its place.

Only the leader is held between calls. Its own history is what challengers learn from and are tried on. They come at
counts of samples that double, and that start again after a change, so the cut into calls changes nothing.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import decisions
from ...arrays import Values
from ...batch.transfer.fitting import TransferFit, can_fit
from ...batch.transfer.search import FOLLOWS, left_by
from ...model import Model, Status
from ...specs import MAX_TERMS, AnySpec, AutoSpec, FirSpec, NarmaxSpec, parse_spec
from .. import checkpoint
from ..engine import Check, Engine, Recent
from ..fir.engine import FirEngine
from ..fir.history import MOST_KEPT
from ..narmax.engine import NarmaxEngine
from ..narmax.history import reach_of
from ..plant.engine import PlantEngine
from . import scout, trial
from .trial import Leader

FIRST_TRIAL = 256
"""Samples after a start. After a change it is twice that, since there is a model meanwhile."""
LOOK = 2048
"""Samples between looks at the leader's fit and its changes."""
WORSE = 4.0
"""The fit has turned poor when this many times more of the output is unexplained than at its best."""
ASTRAY = 0.05
"""A free run that leaves less of the output than this is no cause for thought, however much better it was."""
LONGEST_REST = 65_536
"""Each fresh start that brings no new leader doubles the wait for the next, up to this many samples."""
TENURE = 8
"""Taps are tried on at least one in so many of the samples for which they have led, or on the whole history."""
PROVEN = 2
"""Until a plant has beaten the taps so often, it gives way if it twice fails to, or they show no sign of a plant."""
FEW_TAPS, COMPLETE = 8, 1e-3
"""No plant's model is much better than so few taps that leave this share of the output."""
NEAR, MUCH = 2.0, 0.3
"""A transfer function that leaves over the first times what the taps do is no rival. The second is a share of its
innovations."""
CANDIDATES, COMPLEX_CANDIDATES = 128, 224
"""The most that a challenger may have, unless the fields that were given need more."""
TRIAL_SECONDS, ROW_SECONDS = 2.5, 3e-4
"""What trials are given in real time, for each input: the first, and the second for each row."""
GLANCE_SECONDS = 0.06
"""What the quick tests before them are given."""


@dataclass
class Schedule:
    """In samples."""

    trial_at: int = FIRST_TRIAL
    fresh_at: int = 0
    """When the stream started, or the system last changed."""
    changed_at: int = 0
    """A change that has not yet led to a fresh start, or 0."""
    rest_until: int = 0
    rest: int = LOOK
    least_unexplained: float = 1.0
    led_at: int = 0
    """When the leader took its place."""
    proofs: int = 0
    """The trials in which a leading plant has beaten the taps."""
    doubted: bool = False
    """Whether the leader kept its place although it did not earn it in its last trial."""
    plant_at: int = FIRST_TRIAL
    plant_wait: int = 2 * FIRST_TRIAL
    """Taps are challenged no sooner than the first, and each time that no rival is near, the wait is four
    times longer."""
    looked_at: int = 0
    suspected: bool = False
    """Whether the trials that are due have passed the quick tests, and are still to be held."""


def most_terms(spec: AutoSpec) -> int:
    return min(max(COMPLEX_CANDIDATES if spec.complex else CANDIDATES, 2 * spec.narmax().size), MAX_TERMS)


def presumes_taps(spec: AutoSpec) -> bool:
    """Several real inputs are likelier to drive a plant, so there it is the taps that must prove themselves."""
    return spec.may_be_fir and (spec.inputs == 1 or spec.complex)


def first_structure(spec: AutoSpec) -> NarmaxSpec:
    """What predicts until the first trial: two lags of each signal, if there is room."""
    try:
        wider = spec.narmax(u_lags=(0, 1)) if spec.complex else spec.narmax(y_lags=2, u_lags=2)
    except ValueError:
        return spec.narmax()
    return wider if wider.size <= most_terms(spec) else spec.narmax()


def structure_for(spec: AutoSpec, model: Model) -> FirSpec | NarmaxSpec:
    """The candidates with which a stream would carry on from a model. They may lack some of its terms."""
    theirs = model.spec
    if isinstance(theirs, NarmaxSpec):
        return spec.narmax(
            **theirs.model_dump(include={*NarmaxSpec.STRUCTURE} - {"inputs"}), inputs=spec.inputs
        )
    if spec.may_be_fir:
        return spec.fir()
    taps = zip(np.atleast_2d(model.coef), theirs.delays, strict=True)
    lags = [(delay + np.flatnonzero(own)).tolist() for own, delay in taps]
    return spec.narmax(u_lags=(lags if len(lags) > 1 else lags[0]) if any(lags) else 1)


class AutomaticEngine(Engine):
    spec: AutoSpec

    def __init__(self, spec: AutoSpec) -> None:
        self.spec = spec
        self._leader: Leader = self._engine_for(spec.fir() if presumes_taps(spec) else first_structure(spec))
        self._schedule = Schedule()
        super().__init__(spec)

    @property
    def samples(self) -> int:
        return self._leader.samples

    @samples.setter
    def samples(self, count: int) -> None:
        self._leader.samples = count

    @staticmethod
    def memory_needed(spec: AutoSpec) -> int:
        reach, size = max(spec.reach, reach_of(first_structure(spec))), most_terms(spec)
        plant = NarmaxEngine.memory_for(spec, size, size, reach, MOST_KEPT)
        plant = max(plant, PlantEngine.memory_needed(spec) * can_fit(spec))
        return max(plant, FirEngine.memory_needed(spec.fir()) if spec.may_be_fir else 0)

    def track(
        self, u: Values, y: Values, predicted: Values, start: int, stop: int, heeding: bool
    ) -> tuple[int, bool]:
        if not heeding:
            return self._leader.track(u, y, predicted, start, stop, heeding)
        end = start + max(self._due - self.samples, 1)
        done, paused = self._leader.track(u, y, predicted, start, min(stop, end), heeding)
        return done, paused or done == end

    @property
    def is_search_due(self) -> bool:
        return self._schedule.suspected or self.samples >= self._due or self._leader.is_search_due

    @property
    def search_seconds(self) -> float:
        if self._schedule.suspected:
            return (TRIAL_SECONDS + ROW_SECONDS * self._fresh_rows) * max(self.spec.inputs, 1)
        return self._leader.search_seconds + GLANCE_SECONDS * (self.samples >= self._due)

    def gap(self, length: int | None, searching: bool = True) -> None:
        self._leader.gap(length, searching)
        self._take_changes()

    def status(self) -> Status:
        return self._leader.status()

    def model(self) -> Model:
        return self._leader.model()

    def notices(self) -> dict[str, str]:
        return self._leader.notices()

    def retune(self, spec: AutoSpec) -> None:
        self.spec, leader = spec, self._leader
        if isinstance(leader, NarmaxEngine):
            leader.retune(trial.tuned(spec, leader.spec))
        elif isinstance(leader, PlantEngine) and spec.leaves_terms_open:
            leader.retune(spec)
        elif isinstance(leader, FirEngine) and spec.may_be_fir:
            leader.retune(spec.fir())
        else:
            # A penalty rules the leader out, so a polynomial model is learnt from its history.
            (u, y, _), engine = leader.recent(), self._engine_for(first_structure(spec))
            engine.run(u, y, np.empty_like(y))
            self._appoint(engine)
            self._schedule.trial_at = self.samples + 1

    def warm_start(self, model: Model, past: Values | None = None) -> None:
        is_transfer = PlantEngine.can_follow(self.spec, model)
        self._leader = self._engine_for(self.spec if is_transfer else structure_for(self.spec, model))
        self._leader.warm_start(model, past)
        self._schedule.proofs = PROVEN
        # A challenger needs about as many rows as the model has behind it.
        self._schedule.trial_at = min(max(model.samples, FIRST_TRIAL), MOST_KEPT)

    def stored(self) -> checkpoint.Contents:
        shape, state, names = self._leader.stored()
        leader = self._leader.spec.model_dump(mode="json")
        return checkpoint.Contents(shape | {"leader": leader}, state | {"schedule": self._schedule}, names)

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        samples, self._leader = self.samples, self._engine_for(parse_spec(header["leader"]))
        self.samples = samples
        own, leaders = checkpoint.split(header, payload, "schedule")
        self._leader.load(*leaders)
        checkpoint.load(*own, {"schedule": self._schedule}, self._leader.stored().names)

    @property
    def _due(self) -> int:
        return min(self._schedule.trial_at, self._schedule.looked_at + LOOK)

    @property
    def _fresh_rows(self) -> int:
        return min(self.samples - self._schedule.fresh_at, MOST_KEPT)

    def _take_changes(self) -> None:
        while self._leader.changes:
            self.changes.append(self._leader.changes.popleft())
            self._schedule.changed_at = self.changes[-1].sample

    def _engine_for(self, structure: AnySpec) -> Leader:
        if isinstance(structure, AutoSpec):
            return PlantEngine(self.spec)
        return (
            FirEngine(structure)
            if isinstance(structure, FirSpec)
            else trial.plant_engine(self.spec, structure)
        )

    def _appoint(self, engine: Leader) -> None:
        engine.samples = self._leader.samples
        engine.changes.clear()
        self._schedule.led_at = engine.samples
        self._leader, self._schedule.rest, self._schedule.least_unexplained = engine, LOOK, 1.0

    def _search(self, check: Check) -> None:
        """Trials take seconds, so they are a search of their own, after the quick tests that may rule them out."""
        schedule, now = self._schedule, self.samples
        if schedule.suspected:
            schedule.suspected = False
            self._hold_trials(now, check)
            return
        if self._leader.is_search_due:
            self._leader.search(check)
            self._take_changes()
        if isinstance(self._leader, PlantEngine) and 0 < self._leader.lost_for < now - schedule.fresh_at:
            schedule.fresh_at, schedule.changed_at = now - self._leader.lost_for, 0
            schedule.trial_at, schedule.proofs = max(schedule.fresh_at + FIRST_TRIAL, now), 0
        if now >= schedule.looked_at + LOOK:
            schedule.looked_at = now - now % LOOK
            self._look(now)
        if now >= schedule.trial_at:
            schedule.trial_at = now + (now - schedule.fresh_at)
            schedule.suspected = self._is_worth_trials(now)

    def _look(self, now: int) -> None:
        """Start the trials afresh if the system has changed, or the fit has turned poor."""
        schedule, status = self._schedule, self._leader.status()
        if status.health not in ("tracking", "poor_fit"):
            return
        unexplained = max(1 - status.fit, 1e-9)
        if isinstance(self._leader, NarmaxEngine) and self.spec.inputs:
            # A slow output is predicted by its own past even when the input has been lost.
            astray = trial.astray(self._leader.model(), self._leader.recent(), LOOK // 2)
            unexplained = max(unexplained, astray * (astray > ASTRAY))
        if unexplained > min(WORSE * schedule.least_unexplained, 0.5 + schedule.least_unexplained):
            schedule.changed_at = schedule.changed_at or now
        schedule.least_unexplained = min(schedule.least_unexplained, unexplained)
        if schedule.changed_at and now >= schedule.rest_until:
            decisions.note(
                "the fit and its best so far",
                "compare the kinds afresh",
                unexplained=unexplained,
                best=schedule.least_unexplained,
                changed_at=schedule.changed_at,
            )
            schedule.fresh_at, schedule.changed_at, schedule.least_unexplained = schedule.changed_at, 0, 1.0
            schedule.trial_at = max(schedule.fresh_at + 2 * FIRST_TRIAL, now)
            schedule.rest_until, schedule.rest = now + schedule.rest, min(2 * schedule.rest, LONGEST_REST)

    def _is_worth_trials(self, now: int) -> bool:
        schedule, leader = self._schedule, self._leader
        status = leader.status()
        if isinstance(leader, FirEngine):
            # Taps that have stood for long are not judged on a short stretch, such as one vowel.
            is_long = self._fresh_rows >= min((now - schedule.led_at) // TENURE, MOST_KEPT)
            is_complete = not self.spec.complex and status.active <= FEW_TAPS and 1 - status.fit < COMPLETE
            if now < schedule.plant_at or not is_long or is_complete:
                schedule.doubted = False
                return False
        elif status.health == "not_excited" and schedule.proofs >= PROVEN:
            schedule.trial_at = min(schedule.trial_at, now + LOOK)
            return False
        fresh = leader.recent().tail(self._fresh_rows)
        y = fresh.y[np.isfinite(fresh.y)]
        if len(y) < FIRST_TRIAL // 2 or y.min() == y.max():
            return False
        # In real time the taps get no other search while a trial lasts.
        is_costly = TRIAL_SECONDS * (self.deadline_rate or 0) > 2 * LOOK
        if isinstance(leader, FirEngine) and (self.spec.complex or is_costly):
            schedule.doubted &= (has_signs := scout.may_be_plant(fresh, status, self.spec.reach))
            return has_signs
        return True

    def _hold_trials(self, now: int, check: Check) -> None:
        schedule, leader, recent = self._schedule, self._leader, self._leader.recent()
        rows = min(self._fresh_rows, len(recent.y))
        if isinstance(leader, FirEngine):
            winner = self._challenge_taps(leader, recent, rows, check)
        else:
            winner = self._challenge_plant(leader, recent, rows, check)
        kind = "fir" if isinstance(winner or leader, FirEngine) else "narmax"
        decisions.note(
            "the current model and its candidates",
            f"{'take a new' if winner else 'keep the'} {kind} model",
            rows=rows,
            fit=leader.status().fit,
        )
        if winner:
            # A leader of the other kind must soon prove itself again.
            if isinstance(winner, FirEngine) != isinstance(leader, FirEngine):
                schedule.trial_at = min(schedule.trial_at, now + rows)
                schedule.proofs, schedule.doubted = 0, False
            self._appoint(winner)

    def _challenge_taps(self, leader: FirEngine, recent: Recent, rows: int, check: Check) -> Leader | None:
        spec, schedule, now = self.spec, self._schedule, leader.samples
        taps = best = trial.incumbent(leader, recent, rows)
        left = 1.0 if spec.complex else trial.astray(taps.model, recent, trial.held_out(rows)) or 1.0
        has_signs = scout.may_be_plant(recent.tail(rows), leader.status(), spec.reach)
        fit = trial.transfer_of(
            spec, trial.older(recent, rows), left if has_signs else min(left, ASTRAY), check
        )
        is_near = fit is not None and left_by(fit.best) < NEAR * left and not fit.is_only_taps
        # Some poles follow any short stretch of a hum, so without other signs they must be well determined.
        is_likely = fit and is_near and (has_signs or fit.is_certain)
        if is_likely and (model := trial.model_to_follow(spec, fit, recent)):
            best = trial.better(trial.new_transfer(spec, model, recent, rows, check), best, recent)
        if has_signs and (fit is None or _calls_for_polynomial(fit, is_near)):
            best = trial.better(
                trial.new_plant(spec, recent, rows, fit, most_terms(spec), check), best, recent
            )
        had_lost, schedule.doubted = schedule.doubted, False
        # Taps that have stood for long must lose twice.
        if best is not taps and now - schedule.led_at > MOST_KEPT and not had_lost:
            schedule.doubted, schedule.trial_at = True, min(schedule.trial_at, now + rows)
            return None
        if best is taps and (not is_likely or rows >= MOST_KEPT):
            schedule.plant_at, schedule.plant_wait = now + schedule.plant_wait, 4 * schedule.plant_wait
        return None if best is taps else best.engine

    def _challenge_plant(
        self, leader: NarmaxEngine | PlantEngine, recent: Recent, rows: int, check: Check
    ) -> Leader | None:
        spec, schedule = self.spec, self._schedule
        if isinstance(leader, PlantEngine):
            # It is the same kind of model, so the likelihood has decided, and no rows need be held out.
            fit = None if leader.lost_for else leader.revise(check)
            model: Model | None = leader.model()
            if fit is None or fit.lacks_lags or left_by(fit.best) > FOLLOWS:
                fresh = recent.tail(max(leader.rows, leader.lost_for, FIRST_TRIAL))
                fit = trial.transfer_of(spec, fresh, math.inf, check)
                if model := trial.model_to_follow(spec, fit, recent):
                    leader.offer(model)
            self._take_changes()
            best = trial.incumbent(leader, recent, rows)
        else:
            fit = trial.transfer_of(spec, trial.older(recent, rows), math.inf, check)
            model, best = trial.model_to_follow(spec, fit, recent), trial.incumbent(leader, recent, rows)
            if model:
                best = trial.better(trial.new_transfer(spec, model, recent, rows, check), best, recent)
        if not (fit and model) or _calls_for_polynomial(fit, True):
            best = trial.better(
                trial.new_plant(spec, recent, rows, fit, most_terms(spec), check), best, recent
            )
        is_explained = fit and (fit.steered or (model and not fit.lacks_lags and left_by(fit.best) < FOLLOWS))
        is_explained = is_explained and (schedule.proofs >= PROVEN or (fit and fit.is_certain))
        channel = (
            trial.new_channel(spec, recent, rows, check) if spec.may_be_fir and not is_explained else None
        )
        best = trial.better(channel, best, recent)
        is_proven = not (channel and presumes_taps(spec)) or schedule.proofs >= PROVEN
        if channel is None or is_proven or trial.beats(best, channel, recent, defending=True):
            schedule.proofs, schedule.doubted = schedule.proofs + 1, False
        elif schedule.doubted or (
            spec.complex and not scout.is_distorted(channel.engine.recent().tail(rows), spec.reach)
        ):
            best = channel
        else:
            schedule.doubted = True
        return None if best.engine is leader else best.engine


def _calls_for_polynomial(fit: TransferFit, is_near: bool) -> bool:
    """Any signal has some products that predict it. They count if a transfer function follows it and is near the
    best there is, or else if they explain much."""
    if fit.steered or (is_near and left_by(fit.best) < FOLLOWS):
        return fit.calls_for_polynomial
    return fit.share_of_products > MUCH
