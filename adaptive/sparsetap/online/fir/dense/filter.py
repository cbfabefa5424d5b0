"""A dense FIR filter that learns in blocks, and leaves its caller a way to predict each sample with no delay.

Each block is a step of a Kalman filter. Now and then a review looks over all the lags with the history. It revises
those in use, and may replace the filter by a fit in hindsight, if that predicts the latest rows better.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....arrays import Floats, Ints, Value, Values
from . import block, clock_drift, hindsight, kalman, support
from .block import FIRST_REVIEW, POOR
from .history import History, gather, weakest_power
from .state import BINS, BLOCK, LOGGED_BLOCKS, QUIET, SEGMENT, SEGMENTS, allocate
from .transform import SCRATCH, Spectra

FIRST_PROCESS_NOISE = 1e-6
"""Too little to cost a steady response anything, and a few blocks from what a moving one needs."""
HOLD = 0.2
"""A segment learns at half the rate once its prior is down to this share of the variance. More would freeze errors."""
LONGEST_WINDOW = 1e9
LONGEST_WAIT = 128 * BLOCK
"""Reviews come at doubling intervals up to this, where they cost a few per cent of the blocks between them."""
CALM = 3
"""The intervals may grow this many times longer while reviews find nothing to mend."""
REFIT_GROWTH = 2.5
"""While the history holds all that has been learnt, it is fitted again each time that it has grown by this factor."""
FLAT, AMPLE = 0.7, 3
"""If the input's spectrum is this flat, a fit to this many rows a tap is the last: the filter then does as well."""
NEARLY_FULL = LOGGED_BLOCKS * BLOCK * 3 // 4
HELD_OUT = 1 / 4
"""The share of the rows on which a fit must beat the filter."""
CLEARLY_BETTER = 0.5
"""The share of the filter's error that a fit must get under, if it would discard what older rows taught."""
HARMFUL = 2.0
"""A model whose errors have this many times the output's power is wrong, whatever a survey finds."""
BEYOND_SPEECH = 4.0
"""One voice correlates with another by up to this many times what chance gives two noises."""
STEADY_ROWS = 16 * BLOCK
"""The input's centre and weakest power are taken over this many samples."""


def _partitions(lags: range) -> int:
    return (lags.stop - 1) // BLOCK - lags.start // BLOCK + 1


class _InUse(NamedTuple):
    """Views of the partitions in use, kept because slicing takes as long as a kernel."""

    lag: int
    taps: Floats
    share: Floats
    inputs: Spectra
    path: Spectra
    average: Spectra
    variance: Floats
    ceiling: Floats
    edges: Floats


class DenseFilter:
    """Each input's taps at its own range of `lags`, of which only those that the data call for are in use.

    The ranges are equally long, and tap number `input * len(lags[input]) + i` is that of the lag `lags[input][i]`.
    Signals are of `dtype`, float or complex. They are oldest first and end at the present. `u` has the shape
    (inputs, n), and may be a slice of longer rows. It is longer than `y` by the largest `stop` of the lags and
    `2 * block`, or more. `seen` weighs each `y` from 0 to 1. Sample `t`, at `phase` of the coming block, is predicted
    by `tail[phase]` and, for `lag, head = heads[input]` of each input, `sum(head[i] * u[input, t - lag - i])`.
    A variance is that of a magnitude. All that it remembers is in `state`.
    """

    block = BLOCK

    def __init__(
        self,
        ranges: Sequence[range],
        forgetting: float | None,
        layout: Mapping[str, int] | None = None,
        dtype: type = float,
    ) -> None:
        if len(ranges) > 1 or dtype is not float:
            raise ValueError("the dense estimator takes one real input")
        self.lags = lags = ranges[0]
        self.layout = {"partitions": _partitions(lags)}
        if layout is not None and dict(layout) != self.layout:
            raise ValueError(
                f"the layout {dict(layout)} is not that of the lags {lags.start} to {lags.stop - 1}"
            )
        self.state = allocate(_partitions(lags))
        self._now = self.state.scalars[0]
        self._origin = lags.start // BLOCK * BLOCK
        self._frames, self._fresh = np.zeros((2, 2 * BLOCK)), np.zeros((2, BINS), complex)
        self._sums, self._work = np.zeros((5, BINS), complex), np.zeros((6, BINS))
        self._scratch = np.zeros(SCRATCH)
        self._views: _InUse | None = None
        self.set_forgetting(forgetting)

    @staticmethod
    def memory_needed(lags: Sequence[range], dtype: type = float) -> int:
        """Bytes held between calls."""
        return np.dtype(dtype).itemsize * (
            sum(map(_partitions, lags)) * (7 * BINS + 2 * BLOCK + 2 * SEGMENTS + 2)
            + (LOGGED_BLOCKS + 35) * BINS
        )

    def set_forgetting(self, value: float | None) -> None:
        """λ, or None to learn how fast the response moves."""
        self._now["forgetting"] = value or 0.0

    def set_noise_ratios(self, ratios: Sequence[float | None]) -> None:
        """Each input's γ, the output's noise variance over its own, or None if it is exact."""
        self.state.scalars["noise_ratio"] = [ratio or 0.0 for ratio in ratios]

    @property
    def input_noise(self) -> Floats:
        """For each input, the variance of the noise that is being compensated."""
        return np.array(self.state.scalars["input_noise"])

    @property
    def heads(self) -> list[tuple[int, Values]]:
        """For each input, the first of its lags in use under `block`, and the taps from there. They may be none."""
        start = int(self._now["head_start"])
        return [(start, self.state.taps[0, start : self._now["head_stop"]])]

    @property
    def tail(self) -> Floats:
        return self.state.tail

    @property
    def window(self) -> float:
        """The effective memory, in samples."""
        if forgetting := float(self._now["forgetting"]):
            return 1 / (1 - forgetting) if forgetting < 1 else np.inf
        return BLOCK / max(float(self._now["gain"]), BLOCK / LONGEST_WINDOW)

    @property
    def drift(self) -> float:
        """Samples of delay gained in a sample; zero unless significant."""
        return float(self.state.clock["drift"][0])

    def response(self) -> tuple[Ints, Values, Floats, Value]:
        """The numbers of the taps that are not zero, in order, their values and variances, and the constant."""
        state, used = self.state, np.flatnonzero(self.state.prior)
        if self._now["given"]:
            start, stop = self._now["given_start"], self._now["given_stop"]
            variances = state.believed.ravel()[start:stop].copy()
        else:
            start = max(SEGMENT * used[0] if len(used) else 0, self.lags.start - self._origin)
            stop = min(SEGMENT * (used[-1] + 1) if len(used) else start, self.lags.stop - self._origin)
            variances = np.repeat(state.share * state.variance.mean(1, keepdims=True), SEGMENT)[start:stop]
        taps = state.taps.ravel()[start:stop]
        kept = np.flatnonzero(taps)
        return (
            kept + (self._origin + start - self.lags.start),
            taps[kept],
            variances[kept],
            float(self._now["constant"]),
        )

    def response_variance(self, frequencies: Floats) -> tuple[Floats, Floats]:
        """Of each input's frequency response: at `frequencies`, in cycles a sample, and before any data."""
        state = self.state
        by_bin = SEGMENT * state.share.sum(axis=1) @ state.variance
        own = np.interp(frequencies, np.linspace(0, 0.5, BINS), by_bin)
        return own[None], np.array([SEGMENT * state.prior.sum()])

    @np.errstate(all="ignore")
    def start(self, u: Floats, y: Floats, seen: Floats) -> None:
        """Begin from a history."""
        u = u[0]
        self._clear()
        history = gather(u, y, seen, self._origin, self._allowed())
        nothing = self.state.taps.ravel(), self.state.prior.ravel()
        self._now["settled"], self._now["review_at"] = len(y), 2 * len(y)
        self._adopt(
            u, history, hindsight.fit(history, self._now["noise_ratio"], *nothing, support.Survey(history))
        )

    @np.errstate(all="ignore")
    def believe(
        self,
        u: Floats,
        numbers: Ints,
        coef: Values,
        doubts: Floats,
        constant: Value,
        noise_variance: float,
        input_powers: Floats,
    ) -> None:
        """Begin from a known model, as `response` gives it, for inputs of the given powers."""
        u, input_power, first = u[0], input_powers[0], int(min(numbers, default=0))
        lag, (taps, variances) = self.lags.start + first, np.zeros((2, max(numbers, default=-1) + 1 - first))
        taps[numbers - first], variances[numbers - first] = coef, doubts
        if len(taps) and not self.lags.start <= lag <= self.lags.stop - len(taps):
            raise ValueError(f"taps at lags {lag} to {lag + len(taps) - 1} lie outside {self.lags}")
        self._clear()
        state, now = self.state, self._now
        start = lag - self._origin if len(taps) else self.lags.start - self._origin
        now["given"], now["given_start"], now["given_stop"] = 1, start, start + len(taps)
        state.taps.ravel()[start : start + len(taps)] = taps
        state.believed.ravel()[start : start + len(taps)] = variances
        # A variance that is unknown or infinite leaves a tap as unsure as the largest is large.
        known = np.where(np.isfinite(state.believed), state.believed, np.max(state.taps**2))
        state.prior[:] = (state.taps**2 + known).reshape(-1, SEGMENTS, SEGMENT).mean(2)
        state.variance[:] = (known.sum(1) / np.maximum(np.count_nonzero(known, axis=1), 1))[:, None]
        state.input_power[:], state.error_power[:] = input_power + QUIET, noise_variance + QUIET
        state.steady_power[:] = state.error_power
        rows = min(noise_variance / max(input_power * state.variance.max(), QUIET), LONGEST_WINDOW)
        now["centre"], now["constant"] = u[-STEADY_ROWS:].mean(), constant
        now["level"], now["level_variance"] = (
            constant + now["centre"] * np.sum(taps),
            noise_variance / max(rows, 1),
        )
        now["gain"], now["review_at"] = BLOCK / max(rows, BLOCK), FIRST_REVIEW
        now["usual_error"], now["usual_output"] = (
            noise_variance,
            noise_variance + input_power * np.sum(state.taps**2),
        )
        self._arrange(u)

    def learn(self, u: Floats, y: Floats, seen: Floats) -> None:
        """Take in the last block."""
        u = u[0]
        state, used = self.state, self._in_use()
        part = block.measure(
            state.scalars,
            u,
            y,
            seen,
            used.lag,
            state.taps[0],
            state.tail,
            state.errors,
            self._frames,
            self._fresh,
            used.edges,
            self._scratch,
        )
        slide = kalman.correct(
            state.scalars,
            state.clock,
            part,
            self._fresh,
            used.edges,
            used.inputs,
            used.path,
            used.average,
            used.variance,
            used.ceiling,
            state.input_power,
            state.error_power,
            state.steady_power,
            self._sums,
            self._work,
        )
        if math.isnan(slide):
            self.start(u[None], y, seen)
            return
        if slide:
            change = clock_drift.delayed(used.taps.ravel(), slide).reshape(-1, BLOCK) - used.taps
            used.taps[:] += change
            used.average[:] += np.fft.rfft(change, 2 * BLOCK)  # A slide is no sign that the filter lags.
        low, high = self.lags.start - used.lag, self.lags.stop - used.lag
        block.constrain(used.taps, used.path, used.share, low, high, self._frames[0], self._scratch)
        self._look_ahead(used)
        if self._now["settled"] >= self._now["review_at"]:
            self._review(u, y, seen)

    def _in_use(self) -> _InUse:
        if self._views is None:
            span = self._now["first"], self._now["stop"]
            state, part, count = self.state, slice(*span), span[1] - span[0]
            lag = self._origin + int(span[0]) * BLOCK
            spectra = (state.inputs[: count + (lag > 0)], state.path[part], state.average[part])
            inputs, path, average = (array.view(complex) for array in spectra)
            self._views = _InUse(
                lag,
                state.taps[part],
                state.share[part],
                inputs,
                path,
                average,
                state.variance[part],
                state.ceiling[part],
                np.zeros(count),
            )
        return self._views

    def _look_ahead(self, used: _InUse) -> None:
        state = self.state
        block.look_ahead(state.scalars, used.inputs, used.path, self._sums[0], state.tail, self._scratch)

    def _clear(self) -> None:
        settings = self._now["forgetting"], self._now["noise_ratio"]
        for array in self.state:
            array[...] = 0
        self._now["forgetting"], self._now["noise_ratio"] = settings
        clock_drift.reset(self.state.clock)

    def _allowed(self) -> Floats:
        allowed = np.zeros(self.state.taps.size)
        allowed[self.lags.start - self._origin : self.lags.stop - self._origin] = 1.0
        return allowed

    def _adopt(self, u: Floats, history: History, fit: hindsight.Fit) -> None:
        state, now = self.state, self._now
        now["centre"], now["level"] = history.centre, history.level
        state.input_power[:], state.error_power[:] = history.u_scale**2, history.y_scale**2
        state.errors[:] = 0.0
        if all(np.isfinite(part).all() for part in fit):
            state.taps.ravel()[:], state.prior.ravel()[:], state.variance[:] = (
                fit.taps,
                fit.prior,
                fit.variance,
            )
            state.input_power[:], state.error_power[:] = fit.input_power + QUIET, fit.error_power + QUIET
            recent = (history.seen * fit.residual)[-state.errors.size :]
            now["level"], state.errors.ravel()[-len(recent) :] = fit.level, recent
        state.steady_power[:] = state.error_power
        now["blocks"], now["fitted"], now["process_noise"] = 0, now["settled"], FIRST_PROCESS_NOISE
        now["provisional"] = len(history.y) <= NEARLY_FULL
        now["gain"] = BLOCK / max(history.rows, BLOCK)
        now["usual_error"], now["usual_output"] = state.error_power.mean(), history.y_scale**2
        now["lagged_error"], now["squared_error"] = 0.0, BLOCK * now["usual_error"]
        now["mean_noise"], now["level_variance"] = (
            state.error_power[0] / BLOCK,
            state.error_power[0] / history.rows,
        )
        now["mean_error"] = now["last_mean"] = 0.0
        clock_drift.reset(state.clock)
        self._arrange(u)
        state.average[:] = state.path

    @np.errstate(all="ignore")
    def _review(self, u: Floats, y: Floats, seen: Floats) -> None:
        """Look over all the lags, with the rows since the last jump."""
        state, now = self.state, self._now
        settled, kept = int(now["settled"]), min(len(y), state.errors.size)
        now["review_at"] = settled + min(settled, LONGEST_WAIT)
        state.believed[:] = 0.0
        rows = min(settled, kept)
        if seen[-rows:].sum() < SEGMENT:
            return
        history = gather(u, y[-rows:], seen[-rows:], self._origin, self._allowed())
        errors = np.roll(state.errors, -now["blocks"], 0).ravel()[-rows:]
        # The errors may be far larger than the output, so they are surveyed in their own units.
        scale = math.sqrt(errors @ errors / history.rows + QUIET)
        survey = support.Survey(history)
        missing, over_chance = survey.look((errors - history.seen * errors.sum() / history.rows) / scale)

        left = (scale / history.y_scale) ** 2
        explicable = SEGMENT * missing.sum() > POOR or over_chance > BEYOND_SPEECH
        wrong = left > HARMFUL or (left > POOR and explicable)
        if left > POOR:
            now["review_at"] = settled + min(settled, state.errors.size)
        elif not missing.any() and self._is_efficient():
            now["review_at"] = settled + min(settled, CALM * LONGEST_WAIT)
        young = now["fitted"] > 0 and settled < 1.5 * kept
        # A fit to a few vowels is too sure of itself, and the errors that follow look like a jump.
        full = rows > NEARLY_FULL and now["provisional"]
        now["provisional"] &= not full
        grown = young and settled >= REFIT_GROWTH * now["fitted"]
        if wrong or ((full or grown) and (missing.any() or not self._is_efficient())):
            fit = self._challenge(history, survey, errors, wrong, 1.0 if young else CLEARLY_BETTER)
            if fit is not None:
                self._adopt(u, history, fit)
                return
        support.revise(state, missing * min((scale / history.u_scale) ** 2, 1 / QUIET), history.allowed)
        now["level"] += (history.centre - now["centre"]) * state.taps.sum()
        now["centre"] = history.centre
        self._arrange(u)

    def _is_efficient(self) -> bool:
        """Whether the diagonal covariance is as good as the whole one, so that a fit has nothing to add."""
        flatness = np.exp(np.log(support.relevance(self.state) + QUIET).mean())
        taps = SEGMENT * np.count_nonzero(self.state.prior)
        return bool(flatness > FLAT and self._now["fitted"] > AMPLE * taps)

    def _challenge(
        self, history: History, survey: support.Survey, errors: Floats, afresh: bool, bar: float
    ) -> hindsight.Fit | None:
        """A fit to `history`, if one made without its latest rows has under `bar` times the filter's error on them."""
        state, ratio = self.state, self._now["noise_ratio"]
        held = min(max(int(HELD_OUT * len(errors)), BLOCK), len(errors) // 2)
        earlier = history._replace(seen=np.append(history.seen[:-held], np.zeros(held)))
        taps, prior = (
            np.zeros(array.size) if afresh else array.ravel() for array in (state.taps, state.prior)
        )
        fit = hindsight.fit(earlier, ratio, taps, prior, survey)
        if not np.sum((history.seen * fit.residual)[-held:] ** 2) < bar * np.sum(errors[-held:] ** 2):
            return None
        return hindsight.fit(history, ratio, fit.taps, fit.prior, None)

    def _arrange(self, u: Floats) -> None:
        """Bring all that follows from the taps and their priors up to date."""
        state, now = self.state, self._now
        first, stop = support.span(state.prior.ravel())
        now["first"], now["stop"], now["newest"], self._views = first, stop, 0, None
        near = np.flatnonzero(state.prior[0] if self._origin == 0 else ())
        now["head_start"] = max(SEGMENT * near[0], self.lags.start) if len(near) else 0
        now["head_stop"] = min(SEGMENT * (near[-1] + 1), self.lags.stop) if len(near) else 0
        now["weakest"] = weakest_power(u[-STEADY_ROWS:] - now["centre"])

        # Where the prior is smaller than what the data leave in doubt, it holds the taps back.
        state.ceiling[:] = state.prior.max(1)
        np.minimum(state.variance, state.ceiling[:, None], out=state.variance)
        share = state.prior / (
            state.prior + HOLD * (state.variance * support.relevance(state)).mean(1, keepdims=True) + QUIET**2
        )
        state.share[:] = share / (share.max(1, keepdims=True) + QUIET)

        lead = (state.path - state.average) * (state.ceiling > 0)[:, None]
        np.fft.rfft(state.taps, 2 * BLOCK, out=state.path.view(complex))
        state.average[:] = state.path - lead
        used = self._in_use()
        past = (
            u[len(u) - self._origin - (stop + 1) * BLOCK : len(u) - max(used.lag - BLOCK, 0)] - now["centre"]
        )
        state.inputs[:] = 0.0
        np.fft.rfft(sliding_window_view(past, 2 * BLOCK)[::-BLOCK], out=used.inputs)
        self._look_ahead(used)
