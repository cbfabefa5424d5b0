"""The FIR engine: the compiled loop with its upkeep, and the searches that fall due.

Everything here happens at a count of samples, never at the end of a call, so the cut into calls changes nothing.
"""

import math
from typing import Any

import numpy as np

from ... import decisions
from ...arrays import Value, Values, squared
from ...channels import notices
from ...dictionary.terms import CONSTANT, taps_of
from ...model import Model, Status
from ...numerics.jit import EntryPoints
from ...numerics.threads import one_thread
from ...specs import FirSpec
from .. import checkpoint, stored_names
from ..engine import LONGEST_WINDOW, Check, Engine, Recent, samples_behind
from ..stages import screen, weigh
from ..stages.alarms import Alarms
from . import hindsight, history, loop, phase_lock, released, uncertainty
from .alarms import WatchedTaps
from .contest import Contest
from .dense import DenseFilter
from .diagnosis import Diagnosis
from .estimators import Estimators
from .history import Copy, Response
from .rayleigh import seed_state
from .reviews import Agenda, Reviews

LEAP = 0.02
"""A learnt window that keeps a smaller share of its past has met something new."""
NOISE_WINDOW = 20_000.0
"""Where the window is learnt, the usual errors and the fit are still judged over this many samples. Over a short one,
a talker would soon be plausible, and taps that only chase a slow output would seem to fit it."""
SILENT_FOR = 64
"""Samples of silence after which the status says so."""
MISSING_FOR = 256
"""Samples without a reading after which a notice names one of several inputs."""
FIRST_WATCH = 192
"""Samples for which the taps must have stood before a first alarm is armed."""
WARM_CARRIER = 64
"""A model's carrier offset is taken to be as sure as so many rows would make it: it may have moved since."""
LEAST_SECONDS, REVIEW_SECONDS, LOOK_SECONDS = 0.04, 20e-6, 2e-6
"""What a search is given in real time: the first, and for each row and lag of each real input the second or, if only
the watch is due, the third."""
_LOOP = EntryPoints(loop.run)


class FirEngine(Engine):
    spec: FirSpec

    def __init__(self, spec: FirSpec) -> None:
        super().__init__(spec)
        now = loop.new_settings(spec.lags)
        dtype = spec.dtype
        self._estimators, self._alarms = Estimators(spec, now[0]), Alarms(Copy(np.zeros(spec.size, dtype)))
        self._sparse, self._lock = self._estimators.sparse, phase_lock.new_lock() if spec.complex else None
        ranges = np.repeat(screen.new_range(dtype), spec.inputs), screen.new_range(dtype)
        self._state = loop.Loop(
            now, *ranges, weigh.new_noise(dtype), history.new_history(spec), self._sparse.state
        )
        self._reviews = Reviews(spec, self._state, self._estimators, Agenda(), Diagnosis(), self._lock)
        self._now, self._noise, self._rows = now[0], self._state.noise[0], self._state.history.now[0]
        heads = np.zeros((spec.inputs, min(spec.width, DenseFilter.block)), dtype)
        self._direct = loop.Direct(heads, np.zeros((spec.inputs, 2), np.int64), np.zeros(0, dtype))
        self._upkeep_at = self._pause_at = 0
        self._plan()

    @staticmethod
    def memory_needed(spec: FirSpec) -> int:
        own = np.dtype(spec.dtype).itemsize * (spec.size + spec.inputs * (DenseFilter.block + 32))
        return history.memory_needed(spec) + Estimators.memory_needed(spec) + own + 16_384

    def track(
        self, u: Values, y: Values, predicted: Values, start: int, stop: int, heeding: bool
    ) -> tuple[int, bool]:
        wait = max((self._pause_at if heeding else self._upkeep_at) - self._clock, 1)
        bank, end = self._sparse.bank, min(stop, start + wait)
        key = self.spec.complex, bank is None
        done, called = _LOOP.call(
            key, self._state, bank, self._lock, self._direct, u, y, predicted, start, end, heeding
        )
        if paused := called or done == start + wait:
            with decisions.at(self.samples + done - start - 1):
                self._keep_up()
        return done, paused

    @property
    def is_search_due(self) -> bool:
        contest = self._estimators.contest
        if (
            contest and contest.dense.is_review_due
        ):  # It needs a whole block, so all wait for the end of this one.
            return not self._now["phase"]
        return self._needs_review or self._clock >= self._alarms.due

    @property
    def search_seconds(self) -> float:
        contest, spec = self._estimators.contest, self.spec
        size = (int(self._rows["rows"]) + spec.width) * spec.inputs * (2 if spec.complex else 1)
        thorough = self._needs_review or (contest and contest.dense.is_review_due)
        return LEAST_SECONDS + size * (REVIEW_SECONDS if thorough else LOOK_SECONDS)

    def gap(self, length: int | None, searching: bool = True) -> None:
        """Time passes with nothing known, at most until no tap in use reaches back to before it."""
        spec, past = self.spec, self._state.history
        reach = max(lags.stop for lags in self._reviews.used()) if self._reviews.has_model else spec.lags.stop
        count = min(length or reach, reach)
        blank = np.full((min(count, len(past.outputs)), spec.inputs), np.nan, spec.dtype)
        self.run(
            blank, blank[:, 0].copy(), np.empty(len(blank), spec.dtype), searching=searching, counted=False
        )
        if more := count - len(blank):
            known = history.past_inputs(past, reach)[more:]
            history.set_inputs(past, np.concatenate([known, np.full((more, spec.inputs), np.nan)]))
        if self._lock is not None and self._lock["on"][0]:
            phase_lock.skip(self._lock, length and length - len(blank))

    def status(self) -> Status:
        signals = self._state.input
        silent = self._noise["silent_for"] > SILENT_FOR or (
            signals["seen"].max() > SILENT_FOR and not signals["peak"].any()
        )
        held = not self._now["dense_leads"] and (self._sparse.now["held"] or self._reviews.diagnosis.tone)
        active = len(self._estimators.response().taps)
        return weigh.status_of(
            self._state.noise, active, warm=self._reviews.is_warm, held=bool(silent or held)
        )

    def notices(self) -> dict[str, str]:
        found, offset = self._reviews.diagnosis.notices(self._estimators.drift), self._carrier_offset
        if self.spec.inputs > 1 and (missing := history.missing_inputs(self._state.history, MISSING_FOR)):
            found["input_missing"] = notices.input_missing(missing[0])
        return found | ({"carrier_offset": notices.carrier_offset(offset, self.spec.rate)} if offset else {})

    def model(self) -> Model:
        estimators, (health, residual, fit, _) = self._estimators, self.status()
        forgetting = max(1 - 1 / estimators.window, 0.5) if estimators.window < LONGEST_WINDOW else 1.0
        spec = self.spec.pinned(self._reviews.used(), forgetting, estimators.noise_ratios)
        return Model(
            spec,
            *self._estimates(),
            self.samples,
            health,
            residual,
            fit,
            notices=self.notices(),
            clock_drift=estimators.drift,
            covariance=uncertainty.covariance(estimators, self._state.history),
            carrier_offset=self._carrier_offset,
        )

    def past_inputs(self) -> Values | None:
        # Only a lone input can be handed to the paper's filter.
        return (
            history.past_inputs(self._state.history, self.spec.lags.stop)[:, 0]
            if self.spec.inputs == 1
            else None
        )

    def recent(self) -> Recent:
        past, stop = self._state.history, int(self._rows["rows"])
        rows = slice(max(stop - int(self._rows["kept"]), 0), stop)
        errors = past.errors[rows].copy()
        outputs = past.received if self.spec.complex else past.outputs
        y = np.where((past.weights[rows] > 0) | np.isfinite(errors), outputs[rows], np.nan)
        return Recent(np.ascontiguousarray(history.past_inputs(past, len(y))), y, errors)

    def retune(self, spec: FirSpec) -> None:
        old = self.spec
        self.spec = self._reviews.spec = spec
        self._estimators.tune(spec)
        if spec.seed != old.seed:
            self._sparse.now["random"] = seed_state(spec.seed)
        if spec.forgetting != old.forgetting:
            history.forget(self._state.history, self._sparse.shorten(self._sparse.now["window"]))
        if spec.noise_ratio != old.noise_ratio:
            self._reviews.diagnosis.of_ratio = {}
        if history.rows_kept(spec) != history.rows_kept(old):
            self._make_room(history.new_history(spec))
        self._reviews.hurry(afresh=False)
        self._plan()

    def warm_start(self, model: Model, past: Values | None = None) -> None:
        names = {tap: name for name, tap in taps_of(self.spec, model.terms).items()}
        coef = np.array([model.terms[name] for name in names.values()], self.spec.dtype)
        response = Response(np.array(list(names), np.int64), coef, model.terms.get(CONSTANT, 0.0))
        variances = np.array([model.errors.get(name, 0.0) for name in names.values()]) ** 2
        if past is not None:
            past = past.reshape(len(past), -1)
            history.set_inputs(self._state.history, past)
            hindsight.set_input_ranges(self._state, past)
        if self._lock is not None and model.carrier_offset:
            # The constant is taken for the receiver's own, which does not turn.
            phase_lock.engage(
                self._lock, math.tau * model.carrier_offset, 0.0, response.constant, WARM_CARRIER
            )
            response = response._replace(constant=0.0)
        if (
            self.spec.noise_ratio == "auto"
            and isinstance(model.spec, FirSpec)
            and model.spec.noise_ratio != "auto"
            and model.spec.inputs == self.spec.inputs
        ):
            self._estimators.set_noise_ratios(model.spec.noise_ratios)
        # A tap's energy is the noise over its variance, as far as the window has room for the rows behind it.
        noise = model.residual**2
        weight = min(model.samples, self._sparse.now["window"]) if noise > 0 and variances.all() else 0.0
        energies = (
            noise / variances * min(1.0, weight / samples_behind(model)) if weight else np.zeros(len(coef))
        )
        self._estimators.believe(self._state.history, response, variances, energies, weight, noise)
        self._sparse.now["constant_variance"] = model.errors.get(CONSTANT, 0.0) ** 2
        if names:
            self._noise["error_power"], self._noise["output_power"] = noise, noise / max(1 - model.fit, 1e-12)
            self._reviews.agenda, self._now["young_until"] = Agenda.of_warm_start(), 0
        self._plan()

    def stored(self) -> checkpoint.Contents:
        contest = self._estimators.contest
        state = {
            "agenda": self._reviews.agenda,
            "retry": self._estimators.retry,
            "diagnosis": self._reviews.diagnosis,
            "score": contest and contest.score,
            "loop": self._state,
            "archive": self._sparse.archive,
            "bank": self._sparse.bank,
            "alarms": self._alarms.stored,
            "contest": contest and contest.stored(),
            "lock": self._lock,
        }
        return checkpoint.Contents(
            {"layout": contest.dense.layout} if contest else {}, state, stored_names.FIR
        )

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        if header["format"] == 1:
            old = released.read(self.spec, header, payload)
            self.warm_start(old.model, old.past)
            self._reviews.agenda.warm = old.warm
            for name, value in old.figures.items():
                self._noise[name] = value
            return
        if "layout" in header:
            self._estimators.contest = Contest(self.spec, self._state.history, header["layout"])
        checkpoint.load(header, payload, self.stored().state, stored_names.FIR)
        self._sparse.place_taps()
        self._plan()

    @property
    def _clock(self) -> int:
        return int(self._rows["clock"])

    @property
    def _carrier_offset(self) -> float:
        return 0.0 if self._lock is None else phase_lock.offset_of(self._lock)

    @property
    def _needs_review(self) -> bool:
        return self._has_slipped or self._is_surprised or self._reviews.is_due

    @property
    def _has_slipped(self) -> bool:
        return self._lock is not None and bool(self._lock["slipped"][0])

    @property
    def _is_surprised(self) -> bool:
        return bool(self._noise["waited"] >= self._now["patience"] and self._clock > self._now["young_until"])

    def _estimates(self) -> tuple[dict[str, Value], dict[str, float]]:
        response, variances = self._estimators.estimate()
        of_constant, noise = self._sparse.now["constant_variance"], self._noise
        if self._now["dense_leads"] and noise["seen"]:
            of_constant = noise["usual"] / min(self._estimators.window, noise["seen"])
            of_constant += squared(self._state.input["centre"])[response.taps // self.spec.width] @ variances
        terms = phase_lock.as_received(response, self._lock).terms(self.spec)
        errors = np.sqrt(np.abs(np.append(variances[np.argsort(response.taps, kind="stable")], of_constant)))
        return terms, dict(zip(terms, errors.tolist(), strict=True))

    def _keep_up(self) -> None:
        """The tracker's work between samples: a new window, a block of the dense estimator, room in the history."""
        estimators = self._estimators
        with np.errstate(all="ignore"):
            if self._sparse.now["needs_engine"]:
                self._heed_sparse()
            if estimators.contest and self._now["phase"] == estimators.contest.dense.block:
                estimators.end_block(self._state.history, self._noise["usual"])
            if self._rows["rows"] == len(self._state.history.outputs):
                self._make_room(self._state.history)
        self._plan()

    def _search(self, check: Check) -> None:
        estimators, clock = self._estimators, self._clock
        if estimators.contest and estimators.contest.dense.is_review_due:
            estimators.contest.review(self._state.history)
        if self._has_slipped:
            self._reviews.look_into_slip()
        if self._is_surprised:
            self._alarms.hurry(clock)
            self._reviews.look_into_surprise()
        if self._reviews.is_due:
            self._reviews.review()
        if clock >= self._alarms.due:
            settled = self._reviews.is_warm and clock - self._reviews.agenda.revised_at > FIRST_WATCH
            watched = WatchedTaps(self._state, estimators, self.spec, self._alarms.stored.frozen, self._lock)
            if alarm := self._alarms.check(watched, self.spec.least_change, settled):
                self.changes.append(alarm(self.samples - 1, *self._estimates()))
        self._plan()

    def _plan(self) -> None:
        """Tell the loop what it needs until its next pause."""
        clock, contest = self._clock, self._estimators.contest
        self._upkeep_at = clock + len(self._state.history.outputs) - int(self._rows["rows"])
        search_at = min(self._reviews.agenda.review_at, self._alarms.due)
        if contest:
            self._upkeep_at = min(self._upkeep_at, clock + contest.dense.block - int(self._now["phase"]))
            search_at = self._upkeep_at if contest.dense.is_review_due else search_at
            self._plan_dense(contest.dense)
        self._pause_at = min(self._upkeep_at, search_at)
        has_bank = self.spec.forgetting == "auto" and not self._now["dense_leads"]
        self._now["window"] = max(self._estimators.window, NOISE_WINDOW if has_bank else 1.0)

    def _plan_dense(self, dense: DenseFilter) -> None:
        heads, spans, tail = self._direct
        for i, (lag, head) in enumerate(dense.heads):
            count = spans[i, 1] = len(head)
            heads[i, :count], spans[i, 0] = head[::-1], lag + count - 1
        if tail is not dense.tail:
            self._direct = loop.Direct(heads, spans, dense.tail)

    @one_thread
    def _heed_sparse(self) -> None:
        if (kept := self._sparse.heed(self._state.history)) < 1:
            history.forget(self._state.history, kept)
            self._reviews.hurry(afresh=kept < LEAP)
            if kept < LEAP:
                self._alarms.hurry(self._clock)
            if not self._now["dense_leads"]:
                self._noise["usual"] = max(self._noise["usual"], self._noise["recent"])
                weigh.calm(self._state.noise)

    @one_thread
    def _make_room(self, target: history.History) -> None:
        source, rows = self._state.history, int(self._rows["rows"])
        keep = min(int(target.now["kept"][0]), rows)
        if keep < rows:
            self._sparse.set_aside(source, rows - keep)
        history.carry_over(source, target, keep)
        if self._estimators.contest:
            self._estimators.contest.carry_over(rows, keep, len(target.outputs))
        if target is not source:
            self._state = self._reviews.state = self._state._replace(history=target)
            self._rows = target.now[0]
