"""The dense estimator beside the sparse one, and the score between them.

Both predict each block with their taps held, so that neither gains by chasing its own errors.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, energy_of
from ...specs import FirSpec
from .dense.filter import DenseFilter
from .history import Copy, History, Response, room_of, stretch_of

RECENT, SPAN = 16, 256
"""Blocks over which the lead is decided, and over which the evidence for a verdict is gathered."""
SURE = 4.0
"""Standard errors."""


@dataclass
class Score:
    """Means of the dense estimator's advantage in a block: the log of the ratio of the error powers."""

    blocks: int = 0
    recent: float = 0.0
    mean: float = 0.0
    square: float = 0.0

    def add(self, advantage: float) -> None:
        # The first blocks count least, since either may still be finding its feet.
        self.blocks += 1
        rate = 1 / min((1 + self.blocks) / 2, SPAN)
        self.recent += (advantage - self.recent) * max(rate, 1 / RECENT)
        self.mean += (advantage - self.mean) * rate
        self.square += (advantage * advantage - self.square) * rate

    def verdict(self) -> int:
        """1 if the dense estimator is surely the better, -1 if the sparse one is, and otherwise 0."""
        error = math.sqrt(max(self.square - self.mean**2, 0.0) * 2 / min(self.blocks, SPAN))
        return int(math.copysign(1, self.mean)) if self.blocks >= 4 and abs(self.mean) > SURE * error else 0

    @property
    def is_over(self) -> bool:
        """Whether the dense estimator has had a fair trial."""
        return self.blocks >= (2 * RECENT if self.verdict() else SPAN)


class _Stored(NamedTuple):
    dense: Any
    seen: Floats
    rival: Copy


class Contest:
    def __init__(self, spec: FirSpec, history: History, layout: dict[str, int] | None = None) -> None:
        self._reach = spec.lags.stop
        forgetting = None if spec.forgetting == "auto" else spec.forgetting
        self.dense = DenseFilter(spec.ranges, forgetting, layout, spec.dtype)
        self.score = Score()
        self.seen = np.zeros(len(history.outputs))
        """For each row of the history, the weight that the dense estimator gives it."""
        self.rival = Copy(np.zeros(spec.size, spec.dtype))
        """The sparse taps at the start of the block."""

    @staticmethod
    def memory_needed(spec: FirSpec) -> int:
        return (
            DenseFilter.memory_needed(spec.ranges, spec.dtype)
            + 8 * room_of(spec)
            + np.dtype(spec.dtype).itemsize * spec.size
        )

    def stored(self) -> _Stored:
        return _Stored(self.dense.state, self.seen, self.rival)

    def response(self) -> tuple[Response, Floats]:
        """The dense taps and their variances."""
        taps, coef, variances, constant = self.dense.response()
        return Response(taps, coef, constant), variances

    def start(self, history: History, known: Response, noise: float, newest: int | None) -> None:
        """Begin from the `newest` rows, or all. What is `known` of the response says which missing inputs matter."""
        past, rows = history.now[["past", "rows"]].item()
        self._see(history, 0, rows, known, noise)
        used = slice(max(rows - (newest or rows), 0), rows)
        self.dense.start(history.inputs[:, : past + rows], history.outputs[used], self.seen[used])

    def believe(
        self, history: History, response: Response, variances: Floats, noise: float, powers: Floats
    ) -> None:
        """Begin from known taps, for inputs of the given `powers`."""
        u = history.inputs[:, : history.now["past"][0] + history.now["rows"][0]]
        self.dense.believe(u, response.taps, response.coef, variances, response.constant, noise, powers)

    def carry_over(self, rows: int, keep: int, room: int) -> None:
        """Follow a history that keeps only the newest of its rows."""
        self.seen = np.concatenate([self.seen[rows - keep : rows], np.zeros(room - keep)])

    def learn(self, history: History, noise: float) -> None:
        """Take in the block that has just ended. `noise` is the usual variance of the errors."""
        now = history.now[0]
        past, rows = int(now["past"]), int(now["rows"])
        has_holes = int(now["clock"] - now["whole_from"]) < self._reach + self.dense.block
        self._see(history, rows - self.dense.block, rows, self.response()[0] if has_holes else None, noise)
        self.dense.learn(history.inputs[:, : past + rows], history.outputs[:rows], self.seen[:rows])

    def review(self, history: History) -> None:
        past, rows = history.now[["past", "rows"]].item()
        self.dense.review(history.inputs[:, : past + rows], history.outputs[:rows], self.seen[:rows])

    def judge(self, history: History) -> None:
        """Compare the two on the block that has just ended, before the dense estimator has learnt from it."""
        dense, (past, rows) = self.dense, history.now[["past", "rows"]].item()
        block, rival = stretch_of(history, rows - dense.block, rows), self.rival.response()
        errors = block.y - dense.tail
        for line, (lag, head) in zip(history.inputs, dense.heads, strict=True):
            if len(head):
                end = past + rows - lag
                errors -= np.convolve(line[end - dense.block - len(head) + 1 : end], head, "valid")
        usable = block.weights > 0
        ours, theirs = (energy_of(part[usable]) for part in (errors, block.residual(rival)))
        if ours > 0 and theirs > 0:
            self.score.add(min(max(math.log(theirs) - math.log(ours), -1.0), 1.0))

    def _see(self, history: History, start: int, stop: int, response: Response | None, noise: float) -> None:
        """Loud errors are left to the dense estimator, which weighs them by frequency."""
        seen = self.seen[start:stop]
        seen[:] = history.weights[start:stop] > 0
        if response is not None and noise > 0:
            with np.errstate(all="ignore"):
                stretch = stretch_of(history, start, stop)
                if (blindness := stretch.blindness(response)) is not None:
                    # Taps that have overflowed give no number, and NaN would stay in every later fit.
                    seen /= 1 + np.fmax(blindness * (stretch.power / noise), 0)
