"""A dense FIR filter that learns in blocks, and leaves its caller a way to predict each sample with no delay."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....arrays import Floats
from . import clock_drift, hindsight, kalman
from .state import BINS, BLOCK, QUIET, SEGMENT, SEGMENTS, allocate

FIRST_PROCESS_NOISE = 1e-6
LONGEST_WINDOW = 1e9


def _partitions(lags: range) -> int:
    return (lags.stop - 1) // BLOCK - lags.start // BLOCK + 1


class DenseFilter:
    """The taps at `lags`, of which only those that the data call for are in use.

    Signals are oldest first and end at the present. `u` is longer than `y` by `lags.stop + 2 * block` or more, and
    `seen` weighs each `y` from 0 to 1. Sample `t`, at `phase` of the coming block, is predicted by
    `tail[phase] + sum(head[i] * u[t - head_lag - i])`.
    """

    block = BLOCK

    def __init__(
        self, lags: range, forgetting: float | None, layout: Mapping[str, int] | None = None
    ) -> None:
        self.lags = lags
        self.layout = {"partitions": _partitions(lags)}
        if layout is not None and dict(layout) != self.layout:
            raise ValueError(
                f"the layout {dict(layout)} is not that of the lags {lags.start} to {lags.stop - 1}"
            )
        self.state = allocate(_partitions(lags))
        self._now = self.state.scalars[0]
        self._now["stop"] = 1
        self._origin = lags.start // BLOCK * BLOCK
        self._frames, self._fresh = np.zeros((2, 2 * BLOCK)), np.zeros((2, BINS), complex)
        self._sums, self._work = np.zeros((3, BINS), complex), np.zeros((5, BINS))
        self.set_forgetting(forgetting)

    @staticmethod
    def memory_needed(lags: range) -> int:
        """Bytes held between calls."""
        return 8 * (_partitions(lags) * (7 * BINS + 2 * BLOCK + 2 * SEGMENTS + 1) + 25 * BINS)

    def set_forgetting(self, value: float | None) -> None:
        """λ, or None to learn how fast the response moves."""
        self._now["forgetting"] = value or 0.0

    def set_noise_ratio(self, ratio: float | None) -> None:
        """γ, the output's noise variance over the input's, or None for an exact input."""
        self._now["noise_ratio"] = ratio or 0.0

    @property
    def input_noise(self) -> float:
        """The variance of input noise that is being compensated."""
        return float(self._now["input_noise"])

    @property
    def head_lag(self) -> int:
        return int(self._now["head_start"])

    @property
    def head(self) -> Floats:
        return self.state.taps[0, self._now["head_start"] : self._now["head_stop"]]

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

    def response(self) -> tuple[int, Floats, Floats, float]:
        """The first lag in use, the taps from there on, their variances, and the constant."""
        state, used = self.state, np.flatnonzero(self.state.prior)
        if self._now["given"]:
            start, stop = self._now["given_start"], self._now["given_stop"]
            variances = state.believed.ravel()[start:stop].copy()
        else:
            start = max(SEGMENT * used[0] if len(used) else 0, self.lags.start - self._origin)
            stop = min(SEGMENT * (used[-1] + 1) if len(used) else start, self.lags.stop - self._origin)
            variances = np.repeat(state.share * state.variance.mean(1, keepdims=True), SEGMENT)[start:stop]
        taps = state.taps.ravel()[start:stop].copy()
        return int(self._origin + start), taps, variances, float(self._now["constant"])

    def start(self, u: Floats, y: Floats, seen: Floats) -> None:
        """Begin from a history."""
        self._clear()
        history = self._history(u, y, seen)
        self._adopt(
            u,
            history,
            hindsight.fit(
                history, self._now["noise_ratio"], self.state.taps.ravel(), self.state.prior.ravel()
            ),
        )
        self._now["settled"], self._now["review_at"] = len(y), 2 * len(y)
        self._schedule(len(y))

    def believe(
        self,
        u: Floats,
        lag: int,
        taps: Floats,
        variances: Floats,
        constant: float,
        noise_variance: float,
        input_power: float,
    ) -> None:
        """Begin from a known model, whose `taps` start at `lag`."""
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
        state.input_power[:], state.error_power[:] = input_power, noise_variance
        rows = min(noise_variance / max(input_power * state.variance.max(), QUIET), LONGEST_WINDOW)
        now["centre"], now["constant"] = u[-4 * BLOCK :].mean(), constant
        now["level"], now["level_weight"] = constant + now["centre"] * np.sum(taps), rows
        now["gain"], now["review_at"] = BLOCK / max(rows, BLOCK), 4 * BLOCK
        now["usual_error"], now["usual_output"] = (
            noise_variance,
            noise_variance + input_power * np.sum(state.taps**2),
        )
        self._arrange(u)

    def learn(self, u: Floats, y: Floats, seen: Floats) -> None:
        """Take in the last block."""
        state, now = self.state, self._now
        first, stop = int(now["first"]), int(now["stop"])
        lag = self._origin + first * BLOCK
        taps, share, path = (
            state.taps[first:stop],
            state.share[first:stop],
            state.path[first:stop].view(complex),
        )
        inputs = state.inputs[: stop - first + (lag > 0)].view(complex)

        part = kalman.measure(
            state.scalars,
            u,
            y,
            seen,
            state.taps[0],
            state.tail,
            max(lag - BLOCK, 0),
            self._frames,
            state.errors,
        )
        np.fft.rfft(self._frames, out=self._fresh)
        average = state.average[first:stop].view(complex)
        slide = kalman.correct(
            state.scalars,
            state.clock,
            part,
            self._fresh,
            inputs,
            path,
            average,
            state.variance[first:stop],
            state.ceiling[first:stop],
            share,
            state.input_power,
            state.error_power,
            self._sums,
            self._work,
            kalman.T,
        )
        steps = np.fft.irfft(path)
        if slide:
            change = clock_drift.delayed(taps.ravel(), slide).reshape(-1, BLOCK) - taps
            taps += change
            average += np.fft.rfft(change, 2 * BLOCK)
        kalman.constrain(taps, steps, share, self.lags.start - lag, self.lags.stop - lag)
        np.fft.rfft(steps, out=path)
        self._look_ahead(inputs, path)
        if now["settled"] >= now["review_at"]:
            self._review(u, y, seen)

    def _look_ahead(self, inputs: kalman.Spectra, path: kalman.Spectra) -> None:
        kalman.look_ahead(self.state.scalars, inputs, path, self._sums[0])
        self.state.tail[:] = np.fft.irfft(self._sums[0])[BLOCK:]

    def _clear(self) -> None:
        settings = self._now["forgetting"], self._now["noise_ratio"]
        for array in self.state:
            array[...] = 0
        self._now["forgetting"], self._now["noise_ratio"] = settings
        self._now["process_noise"] = FIRST_PROCESS_NOISE
        self._now["young"] = 0
        clock_drift.reset(self.state.clock)

    def _allowed(self) -> Floats:
        allowed = np.zeros(self.state.taps.size)
        allowed[self.lags.start - self._origin : self.lags.stop - self._origin] = 1.0
        return allowed

    def _history(self, u: Floats, y: Floats, seen: Floats) -> hindsight.History:
        return hindsight.gather(u, y, seen, self._origin, self._allowed())

    def _schedule(self, kept: int) -> None:
        settled = int(self._now["settled"])
        self._now["review_at"] = settled + min(max(settled, BLOCK), 16384)

    def _adopt(self, u: Floats, history: hindsight.History, fit: hindsight.Fit) -> None:
        state, now = self.state, self._now
        state.taps.ravel()[:], state.prior.ravel()[:], state.variance[:] = fit.taps, fit.prior, fit.variance
        state.input_power[:], state.error_power[:] = fit.input_power, fit.error_power
        now["centre"], now["level"], now["level_weight"] = history.centre, fit.level, history.seen.sum()
        now["gain"], now["young"] = BLOCK / max(history.seen.sum(), BLOCK), 1
        now["usual_error"], now["usual_output"] = fit.error_power.mean(), history.y_scale**2
        self._arrange(u)
        state.average[:] = state.path
        now["process_noise"] = FIRST_PROCESS_NOISE
        clock_drift.reset(state.clock)

    def _review(self, u: Floats, y: Floats, seen: Floats) -> None:
        """Look over all the lags, with the rows since the last surprise."""
        state, now = self.state, self._now
        rows = min(int(now["settled"]), len(y))
        whole = now["settled"] < 1.5 * len(y)
        self._schedule(len(y))
        if seen[-rows:].sum() < SEGMENT:
            return
        history = self._history(u, y[-rows:], seen[-rows:])
        gain = history.y_scale / history.u_scale
        taps, prior = state.taps.ravel(), state.prior.ravel()
        residual = hindsight.residual_of(history, taps / gain, prior)
        residual -= history.seen @ residual / history.seen.sum()
        missing = hindsight.survey(history, residual)
        explained = SEGMENT * missing.sum() / (history.seen @ residual**2 / history.seen.sum() + QUIET)
        poor = history.seen @ residual**2 > 0.25 * history.seen.sum()
        if (whole and now["young"] and kalman.T[15]) or (poor and explained > 0.25):
            blocks = max(min(rows // (16 * BLOCK), int(now["blocks"])), 1)
            held = blocks * BLOCK
            earlier = history._replace(seen=np.r_[history.seen[:-held], np.zeros(held)])
            fit = hindsight.fit(earlier, now["noise_ratio"], taps, prior)
            ours = seen[-held:] @ fit.residual[-held:] ** 2 / held
            if ours < state.errors[-blocks:].mean() * (1 if now["young"] and whole else 0.5):
                self._adopt(
                    u,
                    history,
                    hindsight.fit(history, now["noise_ratio"], fit.taps, fit.prior, hindsight.ROUNDS - 1),
                )
                return
        self._revise(missing * gain**2)
        now["level"] += (history.centre - now["centre"]) * taps.sum()
        now["centre"] = history.centre
        self._arrange(u)

    def _revise(self, missing: Floats) -> None:
        state = self.state
        weight = state.input_power / (state.error_power + QUIET)
        weight /= weight.mean()
        energy = (state.taps**2).reshape(-1, SEGMENT).mean(1)
        heard = np.fft.irfft(state.path.view(complex) * np.sqrt(weight))[:, :BLOCK]
        heard = (heard**2).reshape(-1, SEGMENT).mean(1)
        chance = (state.share * (state.variance * weight).mean(1, keepdims=True)).ravel()
        evident = (np.convolve(heard - kalman.T[11] * chance, np.ones(3), "same") > 0) | (
            energy >= 0.01 * energy.max()
        )
        old = state.prior.ravel() > 0
        prior = np.maximum(np.where(evident & old, energy + chance, 0.0), missing)
        prior = hindsight.widened(prior) * self._allowed().reshape(-1, SEGMENT).max(1)
        new = np.where(old, 0.0, prior).reshape(-1, SEGMENTS).max(1)
        fresh = ~old.reshape(-1, SEGMENTS).any(1)
        state.variance[fresh] = new[fresh, None]
        state.variance[:] = np.maximum(
            state.variance, np.where(old, 0, missing).reshape(-1, SEGMENTS).max(1)[:, None]
        )
        state.prior.ravel()[:] = prior
        state.taps.ravel()[:] *= np.repeat(prior > 0, SEGMENT)

    def _arrange(self, u: Floats) -> None:
        """Bring all that follows from the taps and their priors up to date."""
        state, now = self.state, self._now
        first, stop = hindsight.span(state.prior.ravel())
        if now["noise_ratio"]:
            now["weakest"] = hindsight.weakest_power(u[-16 * BLOCK :] - u[-16 * BLOCK :].mean())
        now["first"], now["stop"], now["newest"] = first, stop, 0
        state.ceiling[:] = state.prior.max(1)
        np.minimum(state.variance, state.ceiling[:, None], out=state.variance)
        share = state.prior / (state.prior + kalman.T[12] * state.variance.mean(1, keepdims=True) + QUIET**2)
        state.share[:] = share / (share.max(1, keepdims=True) + QUIET)
        near = np.flatnonzero(state.prior[0]) if self._origin == 0 else ()
        now["head_start"] = max(SEGMENT * near[0], self.lags.start) if len(near) else 0
        now["head_stop"] = min(SEGMENT * (near[-1] + 1), self.lags.stop) if len(near) else 0

        path = state.path.view(complex)
        state.average[:] -= state.path
        np.fft.rfft(state.taps, 2 * BLOCK, out=path)
        state.average[:] = state.path + state.average * (state.ceiling > 0)[:, None]
        lag = self._origin + first * BLOCK
        past = u[len(u) - self._origin - (stop + 1) * BLOCK : len(u) - max(lag - BLOCK, 0)] - now["centre"]
        frames = sliding_window_view(past, 2 * BLOCK)[::-BLOCK]
        state.inputs[len(frames) :] = 0.0
        inputs = state.inputs[: len(frames)].view(complex)
        np.fft.rfft(frames, out=inputs)
        self._look_ahead(inputs, path[first:stop])
