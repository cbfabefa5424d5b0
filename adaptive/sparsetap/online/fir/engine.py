"""The FIR filter between samples: it runs the loop, and attends to what falls due.

Everything here happens at a count of samples, never at the end of a call, so the cut into calls changes nothing.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...channels import notices
from ...channels.outliers import blank_outliers
from ...dictionary.terms import CONSTANT, lag_name, tap_of
from ...model import Model, Status
from ...numerics.jit import Record, records
from ...specs import FirSpec
from .. import checkpoint
from ..engine import LONGEST_WINDOW, Engine, samples_behind, window_of
from ..stages import screen, watch, weigh
from . import diagnosis, history, loop, released
from .contest import CROWDED, FEWEST_CANDIDATES, Contest, Score
from .history import Copy, Response, Stretch
from .rayleigh import seed_state
from .sparse.estimator import WORTH_ARCHIVING, Archive, SparseEstimator
from .sparse.tracking import LARGEST_NORM, MOST_ACTIVE
from .sparse.window_bank import Bank

SOONEST, LATEST = 16, 12_288
"""Bounds on the samples between reviews. They come ever more seldom after a start or a change."""
LONGEST_SURPRISE = 1024
"""The most samples that a surprise waits to be looked into, and the most that are looked at."""
UNSCREENED = 2048
"""Without a model the loop lets nearly everything in, so for this long afterwards reviews screen in hindsight."""
ROUND_LAGS = 32
"""A delay and a length that are learnt are multiples of this, so that they seldom change."""
_NO_TAPS = np.zeros(0)


@dataclass
class Agenda:
    """Times are on the history's clock."""

    review_at: int = 2 * SOONEST
    watch_at: int = 2 * SOONEST
    survey_at: int = 256
    contest_at: int = 0
    """The estimator that is not running may be tried again from then on."""
    contests: int = 0
    watched_at: int = 0
    fresh_at: int = 0
    """When the filter started, or the system last changed."""
    surprised_at: int = 0
    revised_at: int = 0
    modelless_at: int = 0
    warm: bool = False
    tone: bool = False
    notices: dict[str, str] = field(default_factory=dict)


class _Stored(NamedTuple):
    loop: loop.Loop
    archive: Archive
    bank: Bank | None
    watch: Record
    frozen: Copy
    dense: Any
    seen: Floats | None
    rival: Copy | None


class FirEngine(Engine):
    spec: FirSpec

    def __init__(self, spec: FirSpec) -> None:
        super().__init__(spec)
        self._sparse, self._agenda = SparseEstimator(spec), Agenda()
        self._contest: Contest | None = None
        self._watch, self._frozen = watch.new_watch(), Copy(np.zeros(len(spec.lags) + 1))
        now = records(
            sparse_runs=1, dense_leads=0, phase=0, head_lag=0, delay=spec.lags.start, reach=spec.lags.stop,
            window=1.0, input_power=0.0, patience=24,
        )  # fmt: skip
        ranges = screen.new_range(), screen.new_range()
        self._state = loop.Loop(
            now, *ranges, weigh.new_noise(), history.new_history(spec), self._sparse.state
        )
        self._now, self._noise = now[0], self._state.noise[0]
        self._head = self._tail = _NO_TAPS
        self._plan()

    @staticmethod
    def memory_needed(spec: FirSpec) -> int:
        estimators = SparseEstimator.memory_needed(len(spec.lags)) + Contest.memory_needed(
            spec, history.room_of(spec)
        )
        return history.memory_needed(spec) + estimators + 8 * len(spec.lags) + 16_384

    def run(self, u: Floats, y: Floats, predicted: Floats) -> None:
        done, rows = 0, self._state.history.now[0]
        while done < len(y):
            stop = min(len(y), done + self._due - int(rows["clock"]))
            done = loop.run(
                self._state, self._sparse.bank, self._head, self._tail, u, y, predicted, done, stop
            )
            if rows["clock"] == self._due or self._sparse.now["needs_engine"] or self._is_surprised:
                with np.errstate(all="ignore"):
                    self._attend(self.samples + done - 1)
                rows = self._state.history.now[0]

    def gap(self, length: int | None) -> None:
        """Time passes with nothing known, until no tap in use reaches back to before it."""
        used = self._used().stop if self._response().taps.size else self.spec.lags.stop
        count = min(length or used, used)
        blank, changes = np.full(min(count, len(self._state.history.outputs)), np.nan), len(self.changes)
        self.run(blank[:, None], blank, np.empty(len(blank)))
        if count > len(blank):
            known = history.past_inputs(self._state.history, used)
            history.set_inputs(
                self._state.history, np.append(known, np.full(count - len(blank), np.nan))[-used:]
            )
        for place in range(changes, len(self.changes)):
            size, self.changes[place] = (
                self.changes[place].size,
                self.changes[place]._replace(sample=self.samples - 1),
            )
            self.changes[place].size = size

    def status(self) -> Status:
        silent = self._noise["silent_for"] > 64 or (
            self._state.input["seen"][0] > 64 and not self._state.input["peak"][0] > 0
        )
        held = silent or self._agenda.tone or (self._sparse.now["held"] and not self._now["dense_leads"])
        active = len(self._response().taps)
        return weigh.status_of(self._state.noise, active, warm=self._is_warm, held=bool(held))

    def notices(self) -> dict[str, str]:
        drift = {"clock_drift": notices.clock_drift(self._drift)} if self._drift else {}
        return self._agenda.notices | drift

    def model(self) -> Model:
        terms, errors = self._estimates()
        health, residual, fit, _ = self.status()
        ratio = float(self._sparse.now["noise_ratio"])
        forgetting = 1 - 1 / window if (window := self._window) < LONGEST_WINDOW else 1.0
        spec = self.spec.pinned(self._used(), max(forgetting, 0.5), ratio if ratio < math.inf else None)
        return Model(
            spec, terms, errors, self.samples, health, residual, fit, None, self.notices(), self._drift
        )

    def past_inputs(self) -> Floats:
        return history.past_inputs(self._state.history, self.spec.lags.stop)

    def retune(self, spec: FirSpec) -> None:
        old, self.spec = self.spec, spec
        self._sparse.tune(spec)
        if spec.seed != old.seed:
            self._sparse.now["random"] = seed_state(spec.seed)
        if spec.forgetting != old.forgetting:
            self._forget(self._sparse.shorten(self._sparse.now["window"]))
        if spec.noise_ratio != old.noise_ratio:
            self._replace_notices(diagnosis.RATIO_NOTICES, {})
        if history.room_of(spec) != history.room_of(old):
            self._make_room(history.new_history(spec))
        if self._contest:
            self._contest.dense.set_forgetting(None if spec.forgetting == "auto" else spec.forgetting)
        self._plan()

    def warm_start(self, model: Model, past: Floats | None = None) -> None:
        names = {tap: name for name in model.terms if (tap := tap_of(self.spec, name)) is not None}
        taps, coef = np.array(list(names), np.int64), np.array([model.terms[name] for name in names.values()])
        response = Response(taps, coef, model.terms.get(CONSTANT, 0.0))
        variances, noise = (
            np.array([model.errors.get(name, 0.0) for name in names.values()]) ** 2,
            model.residual**2,
        )
        state, weight = self._state, min(model.samples, self._sparse.now["window"])
        if past is not None:
            history.set_inputs(state.history, past)
            screen.set_range(state.input, past)
            state.input["peak"] *= len(past) >= 16
        # A tap's energy is the noise over its variance, as far as the window has room for the rows behind it.
        sure = noise > 0 and weight > 0 and bool(variances.all())
        energies = (
            noise / variances * min(1.0, weight / samples_behind(model)) if sure else np.zeros(len(taps))
        )
        if len(taps) <= MOST_ACTIVE:
            self._sparse.believe(response, variances, energies, weight * sure, noise)
        else:
            self._contest = Contest(self.spec, state.history)
            self._contest.believe(
                state.history, response, variances, noise, float(np.median(energies)) / max(weight, 1)
            )
            self._retire_sparse()
        self._sparse.now["constant_variance"] = model.errors.get(CONSTANT, 0.0) ** 2
        if len(taps):
            output = noise / max(1 - model.fit, 1e-12)
            self._noise["error_power"], self._noise["output_power"] = noise, output
            self._agenda.warm, self._agenda.modelless_at = True, -UNSCREENED
            self._agenda.fresh_at, self._agenda.review_at = -256, 128
        self._plan()

    def stored(self) -> tuple[dict[str, Any], _Stored]:
        contest, header = self._contest, {"agenda": asdict(self._agenda)}
        dense = (contest.dense.state, contest.seen, contest.rival) if contest else (None, None, None)
        if contest:
            header |= {"layout": contest.dense.layout, "score": asdict(contest.score)}
        return header, _Stored(
            self._state, self._sparse.archive, self._sparse.bank, self._watch, self._frozen, *dense
        )

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        if header["format"] == 1:
            old = released.read(self.spec, header, payload)
            self.warm_start(old.model, old.past)
            self._agenda.warm = old.warm
            for name, value in old.figures.items():
                self._noise[name] = value
            return
        if "layout" in header:
            self._contest = Contest(self.spec, self._state.history, header["layout"])
            self._contest.score = Score(**header["score"])
        checkpoint.load(header, payload, self.stored()[1])
        self._agenda = Agenda(**header["agenda"])
        self._plan()

    @property
    def _clock(self) -> int:
        return int(self._state.history.now["clock"][0])

    @property
    def _rows(self) -> int:
        return int(self._state.history.now["rows"][0])

    @property
    def _leader(self) -> Contest | None:
        """The dense estimator, if it leads."""
        return self._contest if self._now["dense_leads"] else None

    @property
    def _is_surprised(self) -> bool:
        return bool(
            self._noise["surprise"] > weigh.SURPRISE and self._noise["onset"] >= self._now["patience"]
        )

    @property
    def _is_warm(self) -> bool:
        taps = self._used() if self._response().taps.size else self.spec.lags
        return self._agenda.warm or bool(self._noise["seen"] >= len(taps) + min(max(len(taps), 64), 1024))

    @property
    def _window(self) -> float:
        return float(self._leader.dense.window if self._leader else self._sparse.now["window"])

    @property
    def _drift(self) -> float:
        return self._leader.dense.drift if self._leader else 0.0

    def _response(self) -> Response:
        return self._leader.response()[0] if self._leader else self._sparse.response()

    def _used(self) -> range:
        """The lags that the model's spec spans."""
        lags = self.spec.lags
        if self.spec.taps != "auto":
            return lags
        taps = self._response().taps
        first, last = (int(taps.min()), int(taps.max())) if len(taps) else (0, 0)
        start, stop = (
            max(first - ROUND_LAGS // 4, 0) // ROUND_LAGS,
            (last + ROUND_LAGS // 4) // ROUND_LAGS + 1,
        )
        return lags[ROUND_LAGS * start : ROUND_LAGS * stop]

    def _named(self, response: Response, values: Floats, constant: float) -> dict[str, float]:
        order = np.argsort(response.taps)
        names = map(lag_name, (response.taps[order] + self.spec.lags.start).tolist())
        return dict(zip(names, values[order].tolist(), strict=True)) | {CONSTANT: constant}

    def _estimates(self) -> tuple[dict[str, float], dict[str, float]]:
        sparse = self._sparse
        response, variances = (
            self._leader.response()
            if self._leader
            else (sparse.response(), sparse.state.taps.variance[: sparse.count])
        )
        of_constant = sparse.now["constant_variance"]
        if self._leader and self._noise["seen"]:
            of_constant = (
                self._noise["usual"] / min(self._window, self._noise["seen"])
                + self._state.input["centre"][0] ** 2 * variances.sum()
            )
        errors = self._named(response, np.sqrt(np.abs(variances)), math.sqrt(abs(of_constant)))
        return self._named(response, response.coef, response.constant), errors

    def _stretch(self, rows: int | None = None) -> Stretch:
        """The newest rows of the history, or all."""
        stop = self._rows
        return history.stretch_of(
            self._state.history, self.spec.lags, 0 if rows is None else max(stop - rows, 0), stop
        )

    def _attend(self, sample: int) -> None:
        agenda, sparse, clock = self._agenda, self._sparse, self._clock
        if sparse.now["needs_engine"]:
            self._heed_sparse()
        if self._contest and self._now["phase"] == self._contest.dense.block:
            self._end_block(self._contest)
        if self._is_surprised:
            self._look_into_surprise()
        if clock >= agenda.review_at:
            self._review()
        if clock >= agenda.watch_at:
            self._keep_watch(sample)
        if self._rows == len(self._state.history.outputs):
            self._make_room(self._state.history)
        self._plan()

    def _plan(self) -> None:
        """Tell the loop what it needs until the next thing falls due."""
        clock, now, contest = self._clock, self._now, self._contest
        self._due = min(
            self._agenda.review_at,
            self._agenda.watch_at,
            clock + len(self._state.history.outputs) - self._rows,
        )
        if contest:
            self._due = min(self._due, clock + contest.dense.block - int(now["phase"]))
            self._head, self._tail, now["head_lag"] = (
                contest.dense.head[::-1].copy(),
                contest.dense.tail,
                contest.dense.head_lag,
            )
        now["window"] = min(self._window, LONGEST_WINDOW)

    def _heed_sparse(self) -> None:
        sparse = self._sparse
        sparse.now["needs_engine"] = 0
        if not sparse.now["norm"] + abs(sparse.now["constant"]) < LARGEST_NORM or not math.isfinite(
            sparse.now["rss"]
        ):
            # Signals at the edge of the number range have overflowed the arithmetic.
            sparse.clear()
            self._forget(0.0)
        elif (kept := sparse.follow_bank()) < 1:
            self._forget(kept)
            if not self._now["dense_leads"]:
                self._noise["usual"] = max(self._noise["usual"], self._noise["recent"])
                weigh.calm(self._state.noise)
            self._agenda.surprised_at = self._clock

    def _forget(self, kept: float, since: int = 1) -> None:
        """Note in the history that only the share `kept` of what came before its last `since` rows is remembered."""
        if rows := self._rows:
            rates, row = self._state.history.rates, max(rows - since, 0)
            rates[row] = 1 - (1 - rates[row]) * kept

    def _make_room(self, target: history.History) -> None:
        source, rows = self._state.history, self._rows
        keep = min(history.rows_kept(self.spec), rows)
        if keep < rows:
            share = math.exp(-float(source.rates[rows - keep : rows].sum()))
            worth = self._now["sparse_runs"] and share > WORTH_ARCHIVING
            self._sparse.set_aside(
                history.stretch_of(source, self.spec.lags, 0, rows - keep) if worth else None
            )
        history.carry_over(source, target, keep)
        if self._contest:
            self._contest.carry_over(rows, keep, len(target.outputs))
        self._state = self._state._replace(history=target)

    def _look_into_surprise(self) -> None:
        agenda, now, clock = self._agenda, self._now, self._clock
        rows, agenda.surprised_at = min(int(self._noise["onset"]), LONGEST_SURPRISE), clock
        agenda.watch_at = min(agenda.watch_at, clock + 32)
        weigh.calm(self._state.noise)
        if not (now["sparse_runs"] and self._sparse.count) and not now["dense_leads"]:
            agenda.fresh_at, agenda.review_at = max(agenda.fresh_at, clock - 4 * int(now["patience"])), clock
        elif not now["dense_leads"] and self._take_change(self._since_onset(rows), self._noise["usual"]):
            return
        now["patience"] = min(2 * now["patience"], LONGEST_SURPRISE)

    def _since_onset(self, rows: int) -> int:
        """The likeliest number of the newest `rows` whose errors have a larger variance than usual."""
        squares = np.nan_to_num(self._state.history.errors[max(self._rows - rows, 0) : self._rows][::-1]) ** 2
        counts = np.arange(1, len(squares) + 1)
        ratios = np.cumsum(squares) / counts / (self._noise["usual"] + 1e-200) + 1e-200
        return int(np.nan_to_num(counts * (ratios - 1 - np.log(ratios)) * (ratios > 1)).argmax()) + 1

    def _take_change(self, rows: int, expected: float) -> bool:
        """Whether the newest `rows` show another system. If so, they are learnt from in full."""
        sparse, recent = self._sparse, self._stretch(rows)
        if (choice := sparse.explain(recent, expected)) is None:
            return False
        past, usable = self._state.history, np.isfinite(recent.errors)
        newest = slice(self._rows - len(usable), self._rows)
        past.weights[newest][usable], past.rates[newest][usable] = 1.0, 1 / sparse.now["window"]
        # A window that is learnt starts again. So does any other, if its old inputs would outweigh the new for good.
        faint = (
            recent.u[-len(usable) :].var() * sparse.now["weight"] < weigh.SILENT * sparse.state.moments[0, 0]
        )
        if sparse.bank is not None or faint or sparse.now["held"]:
            self._forget(0.0, rows)
        sparse.let_go()
        self._agenda.fresh_at = self._clock - rows
        self._review(choice.taps)
        self._expect_as_modelled(recent)
        return True

    def _expect_as_modelled(self, stretch: Stretch) -> None:
        """Take the errors that the present taps leave in these rows as the usual ones."""
        response = self._response()
        weights = (
            stretch.weights * np.isfinite(stretch.errors) if not stretch.weights.any() else stretch.weights
        )
        weights, residual = (
            self._sparse.sighted(stretch, response) * stretch.ages()[1:],
            stretch.residual(response),
        )
        if (total := weights.sum()) > 0:
            signal = stretch.y - residual
            signal -= (centre := signal @ weights / total)
            weigh.expect(
                self._state.noise,
                (weights * residual) @ residual / total,
                centre,
                (weights * signal) @ signal / total,
            )

    def _review(self, entering: Ints | None = None) -> None:
        agenda, sparse, clock = self._agenda, self._sparse, self._clock
        if (
            entering is None
            and sparse.now["held"]
            and not self._now["dense_leads"]
            and self._take_change(256, 0.0)
        ):
            return
        if self._now["sparse_runs"]:
            self._review_sparse(entering)
        elif self._contest:
            self._reconsider_sparse(self._contest)
        self._diagnose()
        latest = min(max(8 * self._window, 1024), LATEST) if self._now["sparse_runs"] else 3 * LATEST
        affordable = min(self._rows, 16 * self._window) * sparse.count / 512
        agenda.review_at = clock + int(min(max((clock - agenda.fresh_at) * (1.0 if agenda.revised_at < clock and sparse.count else 0.5), SOONEST, affordable), latest))
        if clock - agenda.surprised_at > self._now["patience"] or entering is not None:
            self._now["patience"] = 24 + 2 * sparse.count

    def _review_sparse(self, entering: Ints | None) -> None:
        agenda, sparse, clock = self._agenda, self._sparse, self._clock
        had_model = sparse.count > 0
        agenda.modelless_at = agenda.modelless_at if had_model or self._now["dense_leads"] else clock
        restore = self._screen_in_hindsight() if clock - agenda.modelless_at < UNSCREENED else None
        stretch = self._stretch()
        found = sparse.review(
            stretch, clock - agenda.revised_at, entering is not None or restore is not None, entering
        )
        self._state.history.weights[: len(stretch.y)] = stretch.weights
        self._now["input_power"] = stretch.power
        if restore is not None and not sparse.count:
            history.restore(self._state.history, restore)
        if found.revised:
            agenda.revised_at, agenda.fresh_at = clock, max(agenda.fresh_at, clock - 2048)
        if (found.revised or restore is not None) and sparse.count and not self._now["dense_leads"]:
            self._expect_as_modelled(stretch)
        agenda.tone = bool(sparse.count) and found.ambiguous and diagnosis.is_tone(stretch)
        doubtful = (
            found.ambiguous and self._is_warm and not self._now["dense_leads"] and not sparse.now["held"]
        )
        self._replace_notices(("narrow_band",), {"narrow_band": notices.narrow_band()} if doubtful else {})
        crowded = found.crowded or sparse.count > CROWDED
        if (
            crowded
            and not self._contest
            and clock >= max(agenda.contest_at, 256)
            and len(self.spec.lags) > FEWEST_CANDIDATES
        ):
            self._start_dense()

    def _screen_in_hindsight(self) -> Any:
        """Blank the history's spikes and placeholders. If there are any, returns what `history.restore` needs."""
        past, rows = self._state.history, self._rows
        u = history.past_inputs(past, rows)
        y = np.where(past.weights[:rows] > 0, past.outputs[:rows], np.nan)
        if not (screen.stands_out(u) or screen.stands_out(y)):
            return None
        clean_u, clean_y = blank_outliers(u, y, self.spec.lags)
        if clean_u is u and clean_y is y:
            return None
        before = u, past.weights[:rows].copy(), past.errors[:rows].copy()
        history.set_inputs(past, clean_u)
        blanked = np.isnan(clean_y) & ~np.isnan(y)
        past.weights[:rows][blanked], past.errors[:rows][blanked] = 0.0, np.nan
        screen.set_range(self._state.input, clean_u)
        screen.set_range(self._state.output, clean_y)
        self._noise["weight"] = 0.0
        return before

    def _diagnose(self) -> None:
        agenda, clock, response = self._agenda, self._clock, self._response()
        signal = self._noise["usual_level"]
        # Input noise can bias the taps by no larger a share than the residual is of the signal.
        share = self._noise["usual"] / signal if len(response.taps) and signal > 0 else 0.0
        least = (
            len(response.taps) / (3 * min(self._window, clock)) if self.spec.noise_ratio == "auto" else 0.03
        )
        ratio_due, survey_due = share > min(least, 0.03) and clock >= 256, clock >= agenda.survey_at
        stretch = self._stretch() if ratio_due or survey_due else None
        if stretch and ratio_due:
            ratio, found = diagnosis.judge_ratio(self.spec, stretch, response)
            self._sparse.now["noise_ratio"] = ratio or math.inf
            self._replace_notices(diagnosis.RATIO_NOTICES, found if self._is_warm else {})
        else:
            self._replace_notices(diagnosis.RATIO_NOTICES, {})
        if self._contest:
            self._contest.dense.set_noise_ratio(
                ratio if (ratio := float(self._sparse.now["noise_ratio"])) < math.inf else None
            )
        if stretch and survey_due:
            complete = 0 < share < 1e-3
            found = (
                {}
                if complete
                else diagnosis.judge_lags(self.spec, self._state.history, stretch, response, self._is_warm)
            )
            self._replace_notices(diagnosis.LAG_NOTICES, found)
            agenda.survey_at = clock + (
                0 if found or not len(response.taps) else min(clock - agenda.fresh_at, 8 * LATEST)
            )

    def _replace_notices(self, codes: tuple[str, ...], found: dict[str, str]) -> None:
        self._agenda.notices = {
            code: text for code, text in self._agenda.notices.items() if code not in codes
        } | found

    def _start_dense(self) -> None:
        past = self._state.history
        history.set_inputs(past, np.empty(0))
        self._contest = Contest(self.spec, past)
        ratio = float(self._sparse.now["noise_ratio"])
        self._contest.dense.set_noise_ratio(ratio if ratio < math.inf else None)
        self._contest.start(past, self._sparse.response(), self._noise["usual"])
        self._contest.rival.keep(self._sparse.response())
        self._now["phase"] = 0

    def _end_block(self, contest: Contest) -> None:
        now, past = self._now, self._state.history
        if now["sparse_runs"]:
            contest.judge(past)
            contest.rival.keep(self._sparse.response())
        contest.learn(past, self._noise["usual"])
        now["phase"] = 0
        if not now["sparse_runs"]:
            return
        now["dense_leads"] = contest.score.advantage > 0
        if contest.is_decided and now["dense_leads"]:
            self._retire_sparse()
        elif contest.is_decided and self._sparse.count <= CROWDED and not self._sparse.now["held"]:
            self._contest = None
            self._put_off_contest()

    def _retire_sparse(self) -> None:
        self._sparse.clear()
        self._now["sparse_runs"], self._now["dense_leads"], self._agenda.tone = 0, 1, False
        self._replace_notices(("narrow_band",), {})
        self._put_off_contest()

    def _put_off_contest(self) -> None:
        self._agenda.contests += 1
        self._agenda.contest_at = self._clock + (2048 << min(self._agenda.contests, 7))

    def _reconsider_sparse(self, contest: Contest) -> None:
        """Let the sparse estimator try again, if few of the dense taps stand out and the rest look like chance."""
        response, variances = contest.response()
        strengths = response.coef**2 / variances
        strong = strengths > 20
        if (
            self._clock >= self._agenda.contest_at
            and strong.sum() <= MOST_ACTIVE * 3 // 4
            and np.sum(strengths[~strong] - 2) < MOST_ACTIVE
        ):
            self._now["sparse_runs"], contest.score = 1, Score(advantage=1e-3)
            self._agenda.fresh_at = self._clock - 2048
            self._review_sparse(response.taps[strong])
            contest.rival.keep(self._sparse.response())

    def _keep_watch(self, sample: int) -> None:
        agenda, clock, now = self._agenda, self._clock, self._watch[0]
        response, rows = self._response(), clock - agenda.watched_at
        renew = not now["frozen"] or not self._is_warm
        frozen, level = self._frozen.response(), self._noise["usual_level"] or self._noise["output_power"]
        still = now["state"] == watch.ARMED and self._frozen.distance(response, self._state.input["centre"][0], self._now["input_power"]) < 0.5 * self.spec.least_change * math.sqrt(level)
        if still:
            now["score"] = 0.0
        elif not renew:
            stretch = self._stretch(rows)
            usable, frozen_errors = (
                (stretch.weights > 0) & np.isfinite(stretch.errors),
                stretch.residual(frozen),
            )
            if (blindness := stretch.blindness(frozen)) is not None:
                usable &= blindness * stretch.power <= self._noise["usual"]
            if usable.any():
                window = min(self._window, LONGEST_WINDOW)
                jitter = min((len(response.taps) + 1) / window, 0.25)
                errors = stretch.errors[usable], frozen_errors[usable]
                size, renew = watch.observe(
                    self._watch,
                    *errors,
                    level,
                    self.spec.least_change,
                    jitter,
                    min(window, clock - agenda.fresh_at + 200),
                )
                if size:
                    before = self._named(frozen, frozen.coef, frozen.constant)
                    self.changes.append(
                        watch.change_of(sample, before, *self._estimates(), now["absorbed"], size)
                    )
        if renew:
            self._frozen.keep(response)
            watch.freeze(self._watch)
        soon = 64 if now["score"] > 1 and now["state"] == watch.ARMED else (clock - agenda.surprised_at) / 2
        agenda.watched_at, agenda.watch_at = (
            clock,
            clock + int(min(max(soon, 64, 1024 * self._now["dense_leads"]), 2048)),
        )
