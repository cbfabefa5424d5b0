"""The automatic stream: one engine leads and answers for it, and now and then a challenger may take its place.

Only the leader is held between calls. Its own history is what challengers learn from and are tried on. They come at
counts of samples that double, and that start again after a change, so the cut into calls changes nothing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import decisions
from ...arrays import Values
from ...model import Model, Status
from ...specs import MAX_TERMS, AutoSpec, FirSpec, NarmaxSpec, parse_spec
from .. import checkpoint
from ..engine import Check, Engine, Recent
from ..fir.engine import FirEngine
from ..fir.history import MOST_KEPT
from ..narmax.engine import NarmaxEngine
from ..narmax.history import reach_of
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
    plant_at: int = 2 * FIRST_TRIAL
    plant_wait: int = 2 * FIRST_TRIAL
    """Taps are challenged no sooner than the first, and each time that they stand, the wait is four times longer."""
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
        self._leader = self._engine_for(spec.fir() if presumes_taps(spec) else first_structure(spec))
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
        elif spec.may_be_fir:
            leader.retune(spec.fir())
        else:
            # A penalty rules the taps out, so a plant's model is learnt from their history.
            (u, y, _), engine = leader.recent(), self._engine_for(first_structure(spec))
            engine.run(u, y, np.empty_like(y))
            self._appoint(engine)
            self._schedule.trial_at = self.samples + 1

    def warm_start(self, model: Model, past: Values | None = None) -> None:
        self._leader = self._engine_for(structure_for(self.spec, model))
        self._leader.warm_start(model, past)
        self._schedule.proofs = PROVEN
        # A challenger needs about as many rows as the model has behind it.
        self._schedule.trial_at = min(max(model.samples, FIRST_TRIAL), MOST_KEPT)

    def stored(self) -> checkpoint.Contents:
        shape, state, names = self._leader.stored()
        leader = self._leader.spec.model_dump(mode="json")
        return checkpoint.Contents(shape | {"leader": leader}, state | {"schedule": self._schedule}, names)

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        if isinstance(structure := parse_spec(header["leader"]), AutoSpec):
            raise ValueError("its leader has no structure")
        samples, self._leader = self.samples, self._engine_for(structure)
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

    def _engine_for(self, structure: FirSpec | NarmaxSpec) -> Leader:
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
            self._leader._search(check)
            self._take_changes()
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
        schedule, leader, recent = self._schedule, self._leader, self._leader.recent()
        fresh = recent.tail(self._fresh_rows)
        y = fresh.y[np.isfinite(fresh.y)]
        if len(y) < FIRST_TRIAL // 2 or y.min() == y.max():
            return False
        if isinstance(leader, FirEngine):
            # Taps that have stood for long are not judged on a short stretch, such as one vowel.
            due = now >= schedule.plant_at and len(fresh.y) >= min(
                (now - schedule.led_at) // TENURE, MOST_KEPT
            )
            worth = due and scout.may_be_plant(fresh, leader.status(), self.spec.reach)
            schedule.doubted &= worth
            return worth
        if leader.status().health == "not_excited" and schedule.proofs >= PROVEN:
            schedule.trial_at = min(schedule.trial_at, now + LOOK)
            return False
        return True

    def _hold_trials(self, now: int, check: Check) -> None:
        schedule, leader, recent = self._schedule, self._leader, self._leader.recent()
        rows = min(self._fresh_rows, len(recent.y))
        if isinstance(leader, FirEngine):
            winner = self._challenge_taps(leader, recent, rows, check)
        else:
            winner = self._challenge_plant(leader, recent, rows, check)
        decisions.note(
            "the current model and its candidates",
            f"{'take a new' if winner else 'keep the'} {(winner or leader).spec.kind} model",
            rows=rows,
            fit=leader.status().fit,
        )
        if winner:
            # A leader of the other kind must soon prove itself again.
            if type(winner) is not type(leader):
                schedule.trial_at, schedule.proofs, schedule.doubted = (
                    min(schedule.trial_at, now + rows),
                    0,
                    False,
                )
            self._appoint(winner)

    def _challenge_taps(self, leader: FirEngine, recent: Recent, rows: int, check: Check) -> Leader | None:
        schedule, now = self._schedule, leader.samples
        tenure, doubted, schedule.doubted = now - schedule.led_at, schedule.doubted, False
        plant = trial.new_plant(self.spec, recent, rows, most_terms(self.spec), check)
        wins = plant and trial.beats(plant, trial.incumbent(leader, recent, rows), recent)
        # Taps that have stood for long must lose twice.
        if wins and tenure > MOST_KEPT and not doubted:
            schedule.doubted, schedule.trial_at = True, min(schedule.trial_at, now + rows)
            return None
        schedule.plant_at, schedule.plant_wait = now + schedule.plant_wait, 4 * schedule.plant_wait
        return plant.engine if plant and wins else None

    def _challenge_plant(
        self, leader: NarmaxEngine, recent: Recent, rows: int, check: Check
    ) -> Leader | None:
        spec, schedule, best = self.spec, self._schedule, trial.incumbent(leader, recent, rows)
        channel = trial.new_channel(spec, recent, rows, check) if spec.may_be_fir else None
        if not (channel and presumes_taps(spec)) or trial.beats(best, channel, recent, defending=True):
            schedule.proofs, schedule.doubted = schedule.proofs + 1, False
        elif schedule.proofs < PROVEN and not scout.may_be_plant(
            channel.engine.recent().tail(rows), channel.engine.status(), spec.reach
        ):
            return channel.engine
        for challenger in (trial.new_plant(spec, recent, rows, most_terms(spec), check), channel):
            best = challenger if challenger and trial.beats(challenger, best, recent) else best
        unproven = presumes_taps(spec) and schedule.proofs < PROVEN
        if channel and unproven and not trial.beats(best, channel, recent, defending=True):
            best, schedule.doubted = channel if schedule.doubted else best, True
        return None if best.engine is leader else best.engine
