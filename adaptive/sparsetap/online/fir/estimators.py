"""The sparse and the dense estimator together: which of them run, and which one's taps are published.

The sparse one starts alone. The dense one joins when the response looks dense, and the one that predicts better
leads. When the difference is beyond doubt the other rests, and is tried again ever more seldom.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import decisions
from ...arrays import Floats, Ints, squared
from ...numerics.jit import Record
from ...specs import FirSpec
from ..engine import LONGEST_WINDOW
from . import history as past
from .contest import Contest, Score
from .history import History, Response
from .sparse.estimator import SparseEstimator
from .sparse.tracking import MOST_ACTIVE

FEWEST_CANDIDATES = 64
"""With no more candidates than this, the sparse estimator holds them all at a fair cost."""
CROWDED = 32
"""Active taps past which the sparse estimator costs more than the dense one."""
LOST, LOST_ROWS = 10.0, 1024
"""Errors this far over the usual power, for most of these rows, may come from a response that has become dense."""
FIRST_RETRY, LAST_RETRY = 4096, 262_144
"""Samples for which the loser rests, the first time and at most."""
STRONG = 20.0
"""The t² of a dense tap that the sparse estimator would keep."""
MARGINAL, FRAYED = 2 * STRONG, 0.25
"""Among the taps of a truly sparse response, fewer than this share have a t² as low as that."""
SHORT_TRIAL, WORTH = 8, 0.15
"""Frayed taps cost ten times as much. After this many blocks they must lead by this log of error powers (0.65 dB)."""


@dataclass
class Retry:
    at: int = 256
    wait: int = FIRST_RETRY


def _is_frayed(strengths: Floats) -> bool:
    """Whether taps with these t² are many and fade into the noise, as those cut from a dense response do."""
    return bool(len(strengths) > CROWDED and np.mean(strengths < MARGINAL) > FRAYED)


class Estimators:
    def __init__(self, spec: FirSpec, now: Record) -> None:
        """`now` is the loop's record, in which it reads who runs and who leads."""
        self._spec, self._now = spec, now
        self.sparse, self.retry = SparseEstimator(spec), Retry()
        self.contest: Contest | None = None

    @staticmethod
    def memory_needed(spec: FirSpec) -> int:
        dense = Contest.memory_needed(spec) if spec.size - 1 > FEWEST_CANDIDATES else 0
        return SparseEstimator.memory_needed(spec) + dense

    @property
    def dense_leader(self) -> Contest | None:
        return self.contest if self._now["dense_leads"] else None

    @property
    def window(self) -> float:
        leader = self.dense_leader
        return min(float(leader.dense.window if leader else self.sparse.now["window"]), LONGEST_WINDOW)

    def memory(self, seen: int) -> float:
        """The window, or half of what there is to fill it, since that gives the same variance."""
        held = seen if self.dense_leader else self.sparse.now["weight"]
        return max(float(self.window if held > 0.8 * self.window else min(self.window, held / 2)), 1.0)

    @property
    def drift(self) -> float:
        return leader.dense.drift if (leader := self.dense_leader) else 0.0

    @property
    def noise_ratios(self) -> list[float | None]:
        return self.sparse.noise_ratios

    def set_noise_ratios(self, ratios: Sequence[float | None]) -> None:
        self.sparse.set_noise_ratios(ratios)
        if self.contest:
            self.contest.dense.set_noise_ratios(ratios)

    def tune(self, spec: FirSpec) -> None:
        self._spec = spec
        self.sparse.tune(spec)
        if self.contest:
            self.contest.dense.set_forgetting(None if spec.forgetting == "auto" else spec.forgetting)
            self.contest.dense.set_noise_ratios(self.noise_ratios)

    def response(self) -> Response:
        return leader.response()[0] if (leader := self.dense_leader) else self.sparse.response()

    def estimate(self) -> tuple[Response, Floats]:
        """The published taps, with their variances."""
        if leader := self.dense_leader:
            return leader.response()
        return self.sparse.response(), self.sparse.state.taps.variance[: self.sparse.count]

    def believe(
        self,
        history: History,
        response: Response,
        variances: Floats,
        energies: Floats,
        weight: float,
        noise: float,
    ) -> None:
        """Start from known taps. `energies` is how firmly each is held, as if by `weight` rows with that `noise`."""
        if len(response.taps) <= MOST_ACTIVE:
            self.sparse.believe(response, variances, energies, weight, noise)
        else:
            parts = Response(response.taps, energies, 0.0).by_input(self._spec.inputs, self._spec.width)
            powers = np.array([np.median(part.coef) if len(part.coef) else 0.0 for part in parts])
            self._new_contest(history).believe(history, response, variances, noise, powers / max(weight, 1))
            self._rest_sparse(0)

    def try_dense(self, history: History, looks_dense: bool, noise: float) -> None:
        """Start the dense estimator if it is due. `noise` is the usual variance of the errors."""
        due = (self._spec.size - 1) > FEWEST_CANDIDATES and history.now["clock"][0] >= self.retry.at
        if not due or self.contest:
            return
        # While the longest lags have met few samples, a tap that is still to be found leaves the same signs.
        grown = history.now["clock"][0] >= 3 * self._now["young_until"]
        lost = grown and self._is_lost(history, noise)
        signs = {
            "the sparse taps have stopped predicting": lost,
            "the residual looks dense": grown and looks_dense,
            "the sparse taps are many": self.sparse.count > CROWDED,
        }
        if sign := next((name for name, shown in signs.items() if shown), None):
            decisions.note(
                "sparse taps alone or dense ones too", f"both, since {sign}", taps=self.sparse.count
            )
            past.set_inputs(history, np.empty((0, self._spec.inputs)))
            contest = self._new_contest(history)
            contest.start(history, self.sparse.response(), noise, LOST_ROWS if lost else None)
            contest.rival.keep(self.sparse.response())
            if (
                self.sparse.count == MOST_ACTIVE
            ):  # They cannot hold the response, so there is nothing to compare.
                self._rest_sparse(int(history.now["clock"][0]))

    def start_again(self, history: History, rows: int, noise: float) -> None:
        """The newest `rows` have been rewritten, and all before them is void."""
        self.sparse.distrust()
        self.retry = Retry(int(history.now["clock"][0]))
        if self.contest and self._now["sparse_runs"]:
            self.contest, self._now["dense_leads"] = None, 0
        elif self.contest:
            known = self.response()
            self._new_contest(history).start(history, known, noise, rows)

    def try_sparse(self, clock: int) -> Ints | None:
        """Wake the sparse estimator if it is due, and few dense taps stand out from chance. Returns those."""
        if not self.contest or clock < self.retry.at:
            return None
        response, variances = self.contest.response()
        strengths = squared(response.coef) / variances
        strong = strengths > STRONG
        if strong.sum() > MOST_ACTIVE or np.sum(strengths[~strong] - 2) > STRONG * MOST_ACTIVE / 4:
            return None
        if _is_frayed(strengths[strong]):
            return None
        decisions.note(
            "dense taps alone or sparse ones too", "both", taps=len(strong), strong=int(strong.sum())
        )
        self._now["sparse_runs"], self.contest.score = 1, Score()
        return response.taps[strong]

    def end_block(self, history: History, noise: float) -> None:
        contest, now = self.contest, self._now
        assert contest
        if now["sparse_runs"]:
            contest.judge(history)
            contest.rival.keep(self.sparse.response())
        contest.learn(history, noise)
        now["phase"] = 0
        if now["sparse_runs"] and contest.score.blocks:
            self._decide(contest.score, int(history.now["clock"][0]))

    def _decide(self, score: Score, clock: int) -> None:
        """A few taps make the better model unless they are surely too few. Many must earn their cost."""
        now, count, verdict = self._now, self.sparse.count, score.verdict()
        now["dense_leads"] = score.recent > 0 and (verdict > 0 or count > CROWDED or now["dense_leads"])
        beaten = now["dense_leads"] and (verdict > 0 or count == MOST_ACTIVE)
        costly = (
            score.blocks >= SHORT_TRIAL and score.recent > -WORTH and _is_frayed(self._sparse_strengths())
        )
        if beaten or costly:
            chosen = "dense" if beaten else "dense, which cost less"
            self._rest_sparse(clock)
        elif score.is_over and not now["dense_leads"] and (verdict < 0 or (not verdict and count <= CROWDED)):
            chosen, self.contest = "sparse", None
            self._put_off(clock)
        else:
            return
        decisions.note(
            "sparse and dense taps", chosen, blocks=score.blocks, dense_advantage=score.mean, taps=count
        )

    def _sparse_strengths(self) -> Floats:
        count, taps = self.sparse.count, self.sparse.state.taps
        return squared(taps.coef[:count]) / taps.variance[:count]

    def _is_lost(self, history: History, noise: float) -> bool:
        """Whether the sparse taps have stopped predicting."""
        rows = int(history.now["rows"][0])
        latest = slice(max(rows - LOST_ROWS, 0), rows)
        squares = squared(history.errors[latest])

        def mostly_over(bar: float) -> bool:
            return bool(2 * np.count_nonzero(squares > bar) > len(squares))

        return (
            self.sparse.count > 0
            and mostly_over(LOST * noise)
            and mostly_over(history.outputs[latest].var() / 4)
        )

    def _new_contest(self, history: History) -> Contest:
        self.contest, self._now["phase"] = Contest(self._spec, history), 0
        self.contest.dense.set_noise_ratios(self.noise_ratios)
        return self.contest

    def _rest_sparse(self, clock: int) -> None:
        self.sparse.clear()
        self._now["sparse_runs"], self._now["dense_leads"] = 0, 1
        self._put_off(clock)

    def _put_off(self, clock: int) -> None:
        self.retry = Retry(clock + self.retry.wait, min(2 * self.retry.wait, LAST_RETRY))
