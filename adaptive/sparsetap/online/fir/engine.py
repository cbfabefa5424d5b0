"""The FIR filter between samples: it runs the loop, and attends to what falls due.

Everything here happens at a count of samples, never at the end of a call, so the cut into calls changes nothing.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...dictionary.terms import CONSTANT, tap_of
from ...model import Model, Status
from ...specs import FirSpec
from .. import checkpoint
from ..engine import LONGEST_WINDOW, Engine, samples_behind
from ..stages import screen, weigh
from . import hindsight, history, loop, released
from .alarms import Alarms
from .contest import Contest, Score
from .dense import DenseFilter
from .diagnosis import Diagnosis
from .estimators import Estimators, Retry
from .history import Response, Stretch
from .rayleigh import seed_state
from .sparse.estimator import Archive
from .sparse.window_bank import Bank

SOONEST, LATEST = 16, 32_768
"""Bounds on the samples between reviews. They come ever more seldom after a start or a change."""
LONGEST_SURPRISE = 1024
"""The most samples that a surprise waits to be looked into, and the most that are looked at."""
UNSCREENED = 2048
"""Without a model the loop lets nearly everything in, so for this long afterwards reviews screen in hindsight."""
LEAP = 0.02
"""A learnt window that keeps a smaller share of its past has met something new."""
TALK = 20_000.0
"""Where the window is learnt, the bank meets changes, and loud errors stay implausible for about this long."""
ROUND_LAGS = 32
"""A delay and a length that are learnt are multiples of this, so that they seldom change."""


@dataclass
class Agenda:
    """Times are on the history's clock."""

    review_at: int = 2 * SOONEST
    fresh_at: int = 0
    """When the filter started, or the system last changed."""
    surprised_at: int = 0
    revised_at: int = 0
    modelless_at: int = 0
    warm: bool = False


class _Stored(NamedTuple):
    loop: loop.Loop
    archive: Archive
    bank: Bank | None
    alarms: Any
    contest: Any


class FirEngine(Engine):
    spec: FirSpec

    def __init__(self, spec: FirSpec) -> None:
        super().__init__(spec)
        now = loop.new_settings(spec.lags)
        self._estimators, self._agenda = Estimators(spec, now[0]), Agenda()
        self._alarms, self._diagnosis = Alarms(spec.lags), Diagnosis()
        self._sparse, ranges = self._estimators.sparse, (screen.new_range(), screen.new_range())
        self._state = loop.Loop(
            now, *ranges, weigh.new_noise(), history.new_history(spec), self._sparse.state
        )
        self._now, self._noise, self._rows = now[0], self._state.noise[0], self._state.history.now[0]
        self._head = self._tail = np.zeros(0)
        self._plan()

    @staticmethod
    def memory_needed(spec: FirSpec) -> int:
        return history.memory_needed(spec) + Estimators.memory_needed(spec) + 8 * len(spec.lags) + 16_384

    def run(self, u: Floats, y: Floats, predicted: Floats) -> None:
        self._run(u, y, predicted, 1)

    def gap(self, length: int | None) -> None:
        """Time passes with nothing known, at most until no tap in use reaches back to before it."""
        reach = self._used().stop if self._has_model else self.spec.lags.stop
        count = min(length or reach, reach)
        blank = np.full(min(count, len(self._state.history.outputs)), np.nan)
        self._run(blank[:, None], blank, np.empty(len(blank)), 0)
        if count > len(blank):
            known = history.past_inputs(self._state.history, reach)[count - len(blank) :]
            history.set_inputs(self._state.history, np.append(known, np.full(count - len(blank), np.nan)))

    def status(self) -> Status:
        signal = self._state.input[0]
        silent = self._noise["silent_for"] > 64 or (signal["seen"] > 64 and not signal["peak"] > 0)
        held = not self._now["dense_leads"] and (self._sparse.now["held"] or self._diagnosis.tone)
        active = len(self._estimators.response().taps)
        return weigh.status_of(self._state.noise, active, warm=self._is_warm, held=bool(silent or held))

    def notices(self) -> dict[str, str]:
        return self._diagnosis.notices(self._estimators.drift)

    def model(self) -> Model:
        estimators, (health, residual, fit, _) = self._estimators, self.status()
        forgetting = max(1 - 1 / estimators.window, 0.5) if estimators.window < LONGEST_WINDOW else 1.0
        spec = self.spec.pinned(self._used(), forgetting, estimators.noise_ratio)
        figures = self.samples, health, residual, fit
        return Model(spec, *self._estimates(), *figures, notices=self.notices(), clock_drift=estimators.drift)

    def past_inputs(self) -> Floats:
        return history.past_inputs(self._state.history, self.spec.lags.stop)

    def retune(self, spec: FirSpec) -> None:
        old, self.spec = self.spec, spec
        self._estimators.tune(spec)
        if spec.seed != old.seed:
            self._sparse.now["random"] = seed_state(spec.seed)
        if spec.forgetting != old.forgetting:
            history.forget(self._state.history, self._sparse.shorten(self._sparse.now["window"]))
        if spec.noise_ratio != old.noise_ratio:
            self._diagnosis.of_ratio = {}
        if history.rows_kept(spec) != history.rows_kept(old):
            self._make_room(history.new_history(spec))
        self._agenda.review_at = min(self._agenda.review_at, self._clock + 256)
        self._plan()

    def warm_start(self, model: Model, past: Floats | None = None) -> None:
        names = {tap: name for name in model.terms if (tap := tap_of(self.spec, name)) is not None}
        coef = np.array([model.terms[name] for name in names.values()])
        response = Response(np.array(list(names), np.int64), coef, model.terms.get(CONSTANT, 0.0))
        variances = np.array([model.errors.get(name, 0.0) for name in names.values()]) ** 2
        if past is not None:
            history.set_inputs(self._state.history, past)
            screen.set_range(self._state.input, past)
        if (
            self.spec.noise_ratio == "auto"
            and isinstance(model.spec, FirSpec)
            and model.spec.noise_ratio != "auto"
        ):
            self._estimators.set_noise_ratio(model.spec.noise_ratio)
        # A tap's energy is the noise over its variance, as far as the window has room for the rows behind it.
        noise = model.residual**2
        weight = min(model.samples, self._sparse.now["window"]) if noise > 0 and variances.all() else 0.0
        energies = noise / variances * min(1.0, weight / samples_behind(model)) if weight else 0.0 * coef
        self._estimators.believe(self._state.history, response, variances, energies, weight, noise)
        self._sparse.now["constant_variance"] = model.errors.get(CONSTANT, 0.0) ** 2
        if names:
            self._noise["error_power"], self._noise["output_power"] = noise, noise / max(1 - model.fit, 1e-12)
            self._agenda = Agenda(review_at=128, fresh_at=-256, modelless_at=-UNSCREENED, warm=True)
        self._plan()

    def stored(self) -> tuple[dict[str, Any], _Stored]:
        contest = self._estimators.contest
        parts = {"agenda": self._agenda, "retry": self._estimators.retry, "diagnosis": self._diagnosis}
        header: dict[str, Any] = {name: asdict(part) for name, part in parts.items()}
        if contest:
            header |= {"layout": contest.dense.layout, "score": asdict(contest.score)}
        sparse = self._sparse.archive, self._sparse.bank
        return header, _Stored(self._state, *sparse, self._alarms.stored, contest and contest.stored())

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        if header["format"] == 1:
            old = released.read(self.spec, header, payload)
            self.warm_start(old.model, old.past)
            self._agenda.warm = old.warm
            for name, value in old.figures.items():
                self._noise[name] = value
            return
        if "layout" in header:
            self._estimators.contest = Contest(self.spec, self._state.history, header["layout"])
            self._estimators.contest.score = Score(**header["score"])
        checkpoint.load(header, payload, self.stored()[1])
        self._agenda, self._diagnosis = Agenda(**header["agenda"]), Diagnosis(**header["diagnosis"])
        self._estimators.retry = Retry(**header["retry"])
        self._plan()

    @property
    def _clock(self) -> int:
        return int(self._rows["clock"])

    @property
    def _has_model(self) -> bool:
        return bool(self._now["dense_leads"] or self._sparse.count)

    @property
    def _is_surprised(self) -> bool:
        return bool(self._noise["waited"] >= self._now["patience"])

    @property
    def _is_warm(self) -> bool:
        """Whether every tap that might matter has met some samples."""
        return self._agenda.warm or bool(self._noise["seen"] >= _warm_after(self.spec.lags))

    def _used(self) -> range:
        """The lags that the model's spec spans."""
        if self.spec.taps != "auto":
            return self.spec.lags
        taps, margin = self._estimators.response().taps, ROUND_LAGS // 4
        first, last = (int(taps.min()), int(taps.max())) if len(taps) else (0, 0)
        start, stop = max(first - margin, 0) // ROUND_LAGS, (last + margin) // ROUND_LAGS + 1
        return self.spec.lags[ROUND_LAGS * start : ROUND_LAGS * stop]

    def _estimates(self) -> tuple[dict[str, float], dict[str, float]]:
        response, variances = self._estimators.estimate()
        of_constant, noise = self._sparse.now["constant_variance"], self._noise
        if self._now["dense_leads"] and noise["seen"]:
            of_constant = noise["usual"] / min(self._estimators.window, noise["seen"])
            of_constant += self._state.input["centre"][0] ** 2 * variances.sum()
        errors = Response(response.taps, np.sqrt(np.abs(variances)), math.sqrt(abs(of_constant)))
        return response.terms(self.spec.lags), errors.terms(self.spec.lags)

    def _stretch(self, rows: int | None = None) -> Stretch:
        return history.newest(self._state.history, self.spec.lags, rows)

    def _run(self, u: Floats, y: Floats, predicted: Floats, counted: int) -> None:
        """`counted` is 1 for samples, and 0 for the rows of a gap."""
        done = 0
        while done < len(y):
            stop = min(len(y), done + self._due - self._clock)
            done = loop.run(
                self._state, self._sparse.bank, self._head, self._tail, u, y, predicted, done, stop
            )
            if self._clock == self._due or self._sparse.now["needs_engine"] or self._is_surprised:
                if not self._pass_block():
                    with np.errstate(all="ignore"):
                        self._attend(self.samples + counted * done - 1)

    def _pass_block(self) -> bool:
        """A short cut through `_attend`, if all that is due is a block of the dense estimator running alone."""
        contest, due = self._estimators.contest, self._due
        if not contest or self._now["sparse_runs"] or not self._clock == due < self._others_due:
            return False
        if self._sparse.now["needs_engine"] or self._is_surprised:
            return False
        contest.learn(self._state.history, self._noise["usual"])
        self._now["phase"], self._due = 0, min(due + contest.dense.block, self._others_due)
        self._plan_dense(contest.dense)
        self._now["window"] = min(contest.dense.window, LONGEST_WINDOW)
        return True

    def _attend(self, sample: int) -> None:
        estimators, clock = self._estimators, self._clock
        if self._sparse.now["needs_engine"]:
            self._heed_sparse()
        if estimators.contest and self._now["phase"] == estimators.contest.dense.block:
            estimators.end_block(self._state.history, self._noise["usual"])
        if self._is_surprised:
            self._look_into_surprise()
        if clock >= self._agenda.review_at:
            self._review()
        if clock >= self._alarms.due:
            settled = self._is_warm and clock - self._agenda.revised_at > 256
            alarm = self._alarms.check(self._state, estimators, self.spec.least_change, settled)
            if alarm:
                self.changes.append(alarm(sample, *self._estimates()))
        if self._rows["rows"] == len(self._state.history.outputs):
            self._make_room(self._state.history)
        self._plan()

    def _plan(self) -> None:
        """Tell the loop what it needs until the next thing falls due."""
        clock, contest = self._clock, self._estimators.contest
        full_at = clock + len(self._state.history.outputs) - int(self._rows["rows"])
        self._due = self._others_due = min(self._agenda.review_at, self._alarms.due, full_at)
        if contest:
            dense = contest.dense
            self._due = min(self._due, clock + dense.block - int(self._now["phase"]))
            self._plan_dense(dense)
        self._now["window"] = max(
            self._estimators.window,
            TALK if self.spec.forgetting == "auto" and not self._now["dense_leads"] else 1.0,
        )

    def _plan_dense(self, dense: DenseFilter) -> None:
        self._head, self._tail, self._now["head_lag"] = dense.head[::-1].copy(), dense.tail, dense.head_lag

    def _heed_sparse(self) -> None:
        if (kept := self._sparse.heed(self._state.history)) < 1:
            history.forget(self._state.history, kept)
            self._agenda.review_at = min(self._agenda.review_at, self._clock + 2048)
            if kept < LEAP:
                self._alarms.hurry(self._clock)
                self._agenda.fresh_at, self._agenda.review_at = (
                    self._clock,
                    min(self._agenda.review_at, self._clock + 128),
                )
            if not self._now["dense_leads"]:
                self._noise["usual"] = max(self._noise["usual"], self._noise["recent"])
                weigh.calm(self._state.noise)

    def _make_room(self, target: history.History) -> None:
        source, rows = self._state.history, int(self._rows["rows"])
        keep = min(int(target.now["kept"][0]), rows)
        if keep < rows:
            self._sparse.set_aside(source, self.spec.lags, rows - keep)
        history.carry_over(source, target, keep)
        if self._estimators.contest:
            self._estimators.contest.carry_over(rows, keep, len(target.outputs))
        if target is not source:
            self._state, self._rows = self._state._replace(history=target), target.now[0]

    def _look_into_surprise(self) -> None:
        agenda, now, clock, stop = self._agenda, self._now, self._clock, int(self._rows["rows"])
        errors = self._state.history.errors[max(stop - min(self._noise["onset"], LONGEST_SURPRISE), 0) : stop]
        agenda.surprised_at, usual = clock, float(self._noise["usual"])
        self._alarms.hurry(clock)
        weigh.calm(self._state.noise)
        if not self._has_model:
            agenda.fresh_at, agenda.review_at = max(agenda.fresh_at, clock - 8 * int(now["patience"])), clock
        elif not now["dense_leads"] and self._take_change(hindsight.rows_since_onset(errors, usual), usual):
            return
        now["patience"] = min(2 * now["patience"], LONGEST_SURPRISE)

    def _take_change(self, rows: int, expected: float) -> bool:
        """Whether the newest `rows` show another system, which is then learnt from at once."""
        taps = hindsight.take_as_change(self._state, self._sparse, self._stretch(rows), expected)
        if taps is not None:
            self._agenda.fresh_at = max(
                self._agenda.fresh_at, self._clock - (rows if len(taps) != self._sparse.count else 1024)
            )
            self._review(taps)
            self._sparse.restart_bank()
            hindsight.expect_as_modelled(self._state, self._sparse, self._stretch(rows))
        return taps is not None

    def _review(self, entering: Ints | None = None) -> None:
        agenda, sparse, clock, estimators = self._agenda, self._sparse, self._clock, self._estimators
        # What the window holds may keep it from a change that is no surprise: anchors, a silence, or an unrelated past.
        stale = sparse.now["held"] or self._noise["silent_for"] or (not sparse.count and clock > 512)
        if (
            entering is None
            and stale
            and not self._now["dense_leads"]
            and self._take_change(256, 0.0 if sparse.count else self._noise["usual"])
        ):
            return
        if not self._now["sparse_runs"] and (entering := estimators.try_sparse(clock)) is not None:
            agenda.fresh_at = clock - 2048
        if self._now["sparse_runs"]:
            self._review_sparse(entering)
        agenda.warm |= self._has_model and bool(self._noise["seen"] >= _warm_after(self._used()))
        unsure = self._diagnosis.revise(
            self.spec, self._state, estimators, clock - agenda.fresh_at, self._is_warm
        )

        settled = self._has_model and agenda.revised_at < clock and not unsure
        affordable = min(self._rows["rows"], 16 * estimators.window) * sparse.count / 512
        wait = max((clock - agenda.fresh_at) * (2.0 if settled else 0.4), SOONEST, affordable)
        latest = min(max(16 * estimators.window, 2048), LATEST) if self._now["sparse_runs"] else LATEST
        agenda.review_at = clock + int(min(wait, latest / (1 + 7 * unsure)))
        if clock - agenda.surprised_at > self._now["patience"] or entering is not None:
            self._now["patience"] = loop.PATIENCE * (24 if sparse.now["order"] else 1) + 2 * sparse.count

    def _review_sparse(self, entering: Ints | None) -> None:
        agenda, sparse, clock, state = self._agenda, self._sparse, self._clock, self._state
        agenda.modelless_at = agenda.modelless_at if self._has_model else clock
        found = unscreened = None
        # Within a long reach any spike seems answered. So if no taps are found, none is taken to be.
        for lags in (self.spec.lags, range(1)) if clock - agenda.modelless_at < UNSCREENED else (None,):
            unscreened = hindsight.screen_again(state, lags) if lags else None
            if found and unscreened is None:
                break
            if unscreened is not None:
                sparse.distrust()
            stretch = self._stretch()
            entering = (
                hindsight.hear_again(sparse, stretch, self._noise["usual"]) if entering is None else entering
            )
            found = sparse.review(
                stretch, clock - agenda.revised_at, entering is not None or unscreened is not None, entering
            )
            state.history.weights[: len(stretch.y)], self._now["input_power"] = stretch.weights, stretch.power
            if sparse.count:
                break
            if unscreened is not None:
                history.set_rows(state.history, unscreened)
        assert found
        if found.revised:
            agenda.revised_at, agenda.fresh_at = clock, max(agenda.fresh_at, clock - 2048)
        if (found.revised or unscreened is not None) and sparse.count and not self._now["dense_leads"]:
            hindsight.expect_as_modelled(state, sparse, stretch)
        self._diagnosis.note_band(stretch, found.ambiguous and not sparse.now["held"] and self._is_warm)
        self._estimators.try_dense(state.history, found.crowded, self._noise["usual"])


def _warm_after(lags: range) -> int:
    return len(lags) + min(max(len(lags), 64), 1024)
