"""The NARMAX engine: the compiled loop with its upkeep, and the searches that fall due.

Everything here happens at a count of samples, never at the end of a call, so the cut into calls changes nothing.
"""

from typing import Any

import numpy as np

from ... import decisions
from ...arrays import Value, Values
from ...covariance import MOST_PUBLISHED, Covariance, means_of
from ...dictionary.basis import in_user_units, listing, moved
from ...dictionary.terms import CONSTANT, dictionary
from ...model import Model, Status
from ...numerics.jit import EntryPoints
from ...numerics.threads import one_thread
from ...specs import AnySpec, NarmaxSpec
from .. import checkpoint, stored_names
from ..engine import LONGEST_WINDOW, Check, Engine, Recent
from ..stages import weigh
from ..stages.alarms import Alarms
from . import history, loop, released, uncertainty
from .alarms import WatchedTerms, new_copy
from .diagnosis import Diagnosis
from .estimator import Estimator, most_active
from .reviews import LATEST, NEWEST, SOONEST, Agenda, Reviews

SILENT_FOR = 64
"""Samples of silence, beyond the longest lag, after which the status says so."""
FIRST_WATCH = 256
"""Rows that must have been learnt from before a first alarm is armed."""
LEAST_SECONDS, PRODUCT_SECONDS, ROW_SECONDS = 0.05, 3e-6, 10e-6
"""What a search is given in real time: the first, the second for each entry of the Gram matrix, and the third for each
row of each input."""
_LOOP = EntryPoints(loop.run)


class NarmaxEngine(Engine):
    spec: NarmaxSpec

    def __init__(self, spec: NarmaxSpec, kept: int = history.KEPT) -> None:
        super().__init__(spec)
        self._state, self._alarms = loop.new_loop(spec, kept), Alarms(new_copy(spec))
        self._now, self._noise, self._rows = (
            self._state.now[0],
            self._state.noise[0],
            self._state.history.now[0],
        )
        self._estimator, self._diagnosis = Estimator(spec, self._state), Diagnosis()
        self._reviews = Reviews(self._estimator, Agenda.starting(self._reach + 2 * SOONEST))

    @staticmethod
    def memory_needed(spec: NarmaxSpec) -> int:
        reach = history.reach_of(spec)
        return NarmaxEngine.memory_for(spec, spec.size, most_active(spec), reach, history.KEPT)

    @staticmethod
    def memory_for(spec: AnySpec, size: int, room: int, reach: int, kept: int) -> int:
        if_real = history.memory_needed(reach, spec.inputs, kept) + Estimator.memory_needed(size, room)
        return if_real * (2 if spec.complex else 1) + 32_768

    def track(
        self, u: Values, y: Values, predicted: Values, start: int, stop: int, heeding: bool
    ) -> tuple[int, bool]:
        estimator, agenda, learns = self._estimator, self._reviews.agenda, bool(self._now["learns"])
        room, heeding = len(self._state.history.errors), heeding and learns
        wait = room - int(self._rows["rows"])
        if learns:
            pause_at = min(agenda.review_at, self._alarms.due) if heeding else agenda.solve_at
            if heeding and self.spec.penalty != "auto":
                pause_at = min(pause_at, agenda.solve_at)
            wait = max(min(wait, pause_at - self._clock), 1)
        state = self._state, estimator.active, estimator.stored.tracker, estimator.stored.bank
        done, called = _LOOP.call(
            self.spec.complex, *state, u, y, predicted, start, min(stop, start + wait), heeding
        )
        if paused := called or done == start + wait:
            with np.errstate(all="ignore"), one_thread, decisions.at(self.samples + done - start - 1):
                # A review that is due solves too.
                reviewed = heeding and (self.spec.penalty == "auto" or self._clock >= agenda.review_at)
                if learns and self._clock >= agenda.solve_at and not reviewed:
                    self._reviews.solve()
                if self._rows["rows"] == room:
                    estimator.absorb()
                    history.make_room(self._state.history)
        return done, paused

    @property
    def is_search_due(self) -> bool:
        called = self._now["broken"] or self._estimator.stored.bank.now["ready"][0] or self._is_surprised
        due = self._clock >= min(self._reviews.agenda.review_at, self._alarms.due)
        return bool(self._now["learns"] and (called or due))

    @property
    def search_seconds(self) -> float:
        products = self.spec.size**2 * (4 if self.spec.complex else 1)
        return (
            LEAST_SECONDS
            + PRODUCT_SECONDS * products
            + ROW_SECONDS * int(self._rows["rows"]) * self.spec.inputs
        )

    def gap(self, length: int | None, searching: bool = True) -> None:
        """Time passes with nothing known, at most until no lag reaches back to before it."""
        count = min(length or self._reach, self._reach)
        y: Values = np.full(count, np.nan, self.spec.dtype)
        u: Values = np.full((count, self.spec.inputs), np.nan, y.dtype)
        self.run(u, y, np.empty_like(y), searching=searching, counted=False)

    def status(self) -> Status:
        state, estimator = self._state, self._estimator
        movers = state.ranges[1:] if self.spec.inputs else state.ranges
        silent = self._noise["silent_for"] > self._reach + SILENT_FOR or (
            movers["seen"].min() > SILENT_FOR and not movers["peak"].max() > 0
        )
        members = estimator.members.tolist()
        if self.spec.degree > 1 and state.origins.any() and not estimator.is_shrunk:
            members = moved(self.spec, members, -state.origins)[0]
        held = bool(silent or estimator.now["held"] or self._diagnosis.tone)
        return weigh.status_of(state.noise, len(members) - 1, warm=self._reviews.is_warm, held=held)

    def notices(self) -> dict[str, str]:
        return self._diagnosis.notices()

    def model(self) -> Model:
        spec, window, (health, residual, fit, _) = self.spec, self._estimator.window, self.status()
        if spec.forgetting == "auto":
            spec = spec.model_copy(update={"forgetting": 1 - 1 / window if window < LONGEST_WINDOW else 1.0})
        estimator, origins, listed = self._estimator, self._state.origins, listing(self.spec)[0]
        matrix, terms = uncertainty.covariance(estimator), [listed[member] for member in estimator.members]
        return Model(
            spec,
            *self._estimates(matrix),
            self.samples,
            health,
            residual,
            fit,
            notices=self.notices(),
            covariance=Covariance.of_terms(terms, matrix, origins, MOST_PUBLISHED),
            means=means_of(spec, dictionary(self.spec), estimator.gram[0], origins),
        )

    def recent(self) -> Recent:
        past = self._state.history
        rows = history.newest(past, int(self._rows["kept"]))
        readings = history.readings(past, rows)
        return Recent(readings[:, 1:].copy(), readings[:, 0].copy(), past.errors[rows].copy())

    def retune(self, spec: NarmaxSpec) -> None:
        old, before = self.spec, self._estimator
        self.spec = spec
        with np.errstate(all="ignore"):
            before.absorb()
            if most_active(spec) != most_active(old):
                self._estimator = self._reviews.estimator = before.resized(spec)
            self._estimator.tune(spec)
            if spec.forgetting != old.forgetting:
                self._estimator.let_go()
                self._reviews.agenda.review_at = min(self._reviews.agenda.review_at, self._clock + NEWEST)
            if spec.penalty != old.penalty:
                self._estimator.follow_origins()
                self._estimator.review()

    def warm_start(self, model: Model, past: Values | None = None) -> None:
        estimator, known, room = self._estimator, model.confidence, most_active(self.spec)
        places = {name: place for place, name in enumerate(dictionary(self.spec))}
        usable = known and known.terms[:1] == (CONSTANT,) and len(known.origins) == len(self._state.origins)
        if known and self.spec.complex and any(known.origins):
            raise ValueError("the model's confidence is damaged: complex signals have no origins but 0")
        with np.errstate(all="ignore"):
            if known and usable and set(known.terms) <= set(places) and len(known.terms) <= room:
                members, weight = (
                    np.array([places[name] for name in known.terms]),
                    min(known.samples, estimator.window),
                )
                order, self._state.origins[:] = members.argsort(), known.origins
                information = np.array(known.information)[np.ix_(order, order)] * (weight / known.samples)
                if not (information.diagonal().real > 0).all():
                    raise ValueError("the model's confidence is damaged: its information is not positive")
                estimator.believe(
                    members[order], np.array(known.coef)[order], information, weight, model.residual**2
                )
            else:
                # With nothing to weigh new rows against, the coefficients stand until those can speak for themselves.
                terms = sorted(
                    (places[name], value) for name, value in ({CONSTANT: 0.0} | dict(model.terms)).items()
                )
                if len(terms) > room:
                    raise ValueError(f"the model has {len(terms)} terms, and this filter can hold {room}")
                estimator.stand(
                    np.array([place for place, _ in terms]), np.array([value for _, value in terms])
                )
        self._state.history.values[: self._rows["past"]] = self._state.origins
        self._noise["error_power"] = model.residual**2
        self._noise["output_power"] = model.residual**2 / max(1 - model.fit, 1e-12)
        age = int(min(estimator.window, model.samples, LATEST))
        self._carry_on(self._reach + max(SILENT_FOR, 10 * len(estimator.members), age // 2), age)

    def overhear(self, u: Values, y: Values) -> None:
        """Take samples into the history without learning from them, as those behind a warm start."""
        self._now["learns"], agenda = 0, self._reviews.agenda
        agenda.review_at, agenda.solve_at = agenda.review_at + len(y), agenda.solve_at + len(y)
        self.run(u, y, np.empty_like(y), counted=False)
        self._now["learns"] = 1
        weigh.calm(self._state.noise)

    def stored(self) -> checkpoint.Contents:
        state = {
            "agenda": self._reviews.agenda,
            "diagnosis": self._diagnosis,
            "loop": self._state,
            "estimator": self._estimator.stored,
            "alarms": self._alarms.stored,
        }
        return checkpoint.Contents({}, state, stored_names.NARMAX)

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        if "agenda" in header:
            checkpoint.load(header, payload, self.stored().state, stored_names.NARMAX)
            self._estimator.narrow()
            return
        with np.errstate(all="ignore"):
            released.read(self._estimator, header, payload)
        learnt, count = int(self._now["learnt"]), len(self._estimator.members)
        # A warm start that had no confidence is still waiting for rows of its own.
        wait = min(learnt // 16, SILENT_FOR) if self._estimator.inverse.any() else 10 * count
        self._carry_on(self._clock + max(wait, SOONEST), learnt)

    @property
    def _clock(self) -> int:
        return int(self._rows["clock"])

    @property
    def _reach(self) -> int:
        return int(self._now["reach"])

    @property
    def _is_surprised(self) -> bool:
        return bool(self._noise["waited"] >= self._now["patience"])

    def _carry_on(self, review_at: int, age: int) -> None:
        self._reviews.agenda = Agenda.starting(review_at, age)
        self._reviews.agenda.challenge_at = review_at + min(age, LATEST)
        self._alarms.stored.now["due"] = review_at

    def _estimates(self, covariance: Values) -> tuple[dict[str, Value], dict[str, float]]:
        estimator = self._estimator
        return in_user_units(
            self.spec, estimator.members.tolist(), estimator.coef, covariance, self._state.origins
        )

    def _search(self, check: Check) -> None:
        estimator, reviews, clock = self._estimator, self._reviews, self._clock
        if self._now["broken"]:
            self._now["broken"], reviews.agenda.review_at = 0, clock
        if estimator.stored.bank.now["ready"] and estimator.change_window():
            reviews.hurry(int(4 * estimator.window))
            self._alarms.hurry(clock)
        if self._is_surprised:
            self._alarms.hurry(clock)
            reviews.look_into_surprise()
        if clock >= reviews.agenda.review_at:
            reviews.review()
            self._diagnosis.revise(estimator, reviews.is_warm)
        if clock >= self._alarms.due:
            settled = reviews.is_warm and self._now["learnt"] > FIRST_WATCH and not estimator.is_shrunk
            watched = WatchedTerms(estimator, self._alarms.stored.frozen)
            if alarm := self._alarms.check(watched, self.spec.least_change, bool(settled)):
                self.changes.append(
                    alarm(self.samples - 1, *self._estimates(uncertainty.covariance(estimator)))
                )
