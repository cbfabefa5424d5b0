"""The watch over an FIR filter: when it looks, the frozen copy that it looks with, and what that copy can know."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...arrays import Floats
from ...channels.scaling import unit_of
from ...model import Change
from ...numerics.jit import Record, records
from ..stages import watch
from . import history
from .estimators import Estimators
from .history import Copy, Response, Stretch
from .loop import Loop

SOONEST, LATEST = 64, 4096
"""Bounds on the samples between looks. They come soon after a surprise, and while evidence is building."""
DENSE_SOONEST = 1024
"""Running a dense copy takes transforms that are as long as it is."""
SEGMENT, BANDS = 256, 16
"""Of the spectra by which inputs are compared."""
TAPER = np.hanning(SEGMENT)
ALIKE = 2.5
"""The ratio of powers within which a band is the same but for chance."""
FEWEST_SEGMENTS = 1.5
"""Beside a spectrum from fewer, any input seems new."""
LEAP = 49.0
"""Times the errors' usual power."""
MISFIT = 6.0
"""Under a restless input, a model's errors may be this many times those of one that follows it."""

Alarm = Callable[[int, Mapping[str, float], Mapping[str, float]], Change]
"""Describes a change, given the sample and the model's terms and errors."""


class Stored(NamedTuple):
    now: Record
    watch: Record
    frozen: Copy
    spectra: Floats
    """Of the input that the copy learnt from, and of the errors then."""


class Alarms:
    def __init__(self, lags: range) -> None:
        now = records(
            due=SOONEST,
            soonest=SOONEST,
            looked_at=0,
            hurried_at=0,
            armed_at=0,
            window=1.0,
            segments=0.0,
            leapt=0,
            restless=0.0,
            colour=1.0,
        )
        self.stored = Stored(now, watch.new_watch(), Copy(np.zeros(len(lags) + 1)), np.zeros((2, BANDS)))
        self._lags, self._now, self._watch = lags, now[0], self.stored.watch[0]

    @property
    def due(self) -> int:
        """When to look next, on the history's clock."""
        return int(self._now["due"])

    def hurry(self, clock: int) -> None:
        now = self._now
        now["hurried_at"], now["due"] = clock, min(now["due"], max(clock, now["looked_at"] + now["soonest"]))

    def check(self, state: Loop, estimators: Estimators, least: float, settled: bool) -> Alarm | None:
        now, noise, clock = self._now, state.noise[0], int(state.history.now["clock"][0])
        if not settled and self._watch["state"] == watch.SETTLING:
            self._watch["frozen"], now["looked_at"] = 0, clock
            now["due"] = clock + min(max(now["soonest"], clock // 8), LATEST)
            return None
        response, alarm, renew = estimators.response(), None, not self._watch["frozen"]
        level, window = float(noise["usual_level"] or noise["output_power"]), estimators.memory(noise["seen"])
        by_taps, by_baseline = self.stored.frozen.distance(
            response, state.input["centre"][0], self.stored.spectra[0].sum()
        )
        if (
            self._watch["state"] == watch.ARMED
            and by_taps + by_baseline < 0.25 * least * math.sqrt(level)
            and now["hurried_at"] < now["looked_at"]
        ):
            self._watch["score"] = 0.0
        elif not renew and (look := self._look(state, frozen := self.stored.frozen.response(), response)):
            size, renew = watch.observe(
                self.stored.watch, look, level, least, len(response.taps) + 1, now["window"]
            )
            # A baseline that wanders is no change of the response. One that leaps is.
            if size and (by_taps > by_baseline or now["leapt"]):
                alarm = functools.partial(
                    watch.change_of, frozen.terms(self._lags), float(self._watch["absorbed"]), size
                )
            # A copy that cannot judge the present input gives way to one that can.
            elif self._watch["state"] == watch.ARMED and not self._watch["score"]:
                renew = renew or look.frozen_errors.var() > 2 * look.errors.var() < look.excuse
        # So does one that was made from far fewer samples, or amid far larger errors, than there are now.
        outdated = (
            window > 3 * now["window"]
            or self.stored.spectra[1].sum() > (3 + 100 * now["restless"]) * noise["usual"]
        )
        renew = renew or (self._watch["state"] == watch.ARMED and not self._watch["score"] and outdated)
        if renew:
            self._freeze(state, response, window)
        now["soonest"] = DENSE_SOONEST if estimators.dense_leader else SOONEST
        if self._watch["state"] == watch.ARMED:
            now["armed_at"], wait = clock, 0 if self._watch["score"] > 1 else (clock - now["hurried_at"]) // 2
        else:
            # A response that keeps moving is looked at ever more seldom.
            wait = min(max(window, (clock - now["armed_at"]) // 4), clock - now["hurried_at"])
            now["soonest"] = max(now["soonest"], min(wait, LATEST) // 4)
        wait = min(max(wait, now["soonest"]), LATEST, state.history.now["kept"][0])
        now["looked_at"], now["due"] = clock, clock + wait
        return alarm

    def _look(self, state: Loop, frozen: Response, live: Response) -> watch.Look | None:
        rows = int(state.history.now["clock"][0] - self._now["looked_at"])
        wide = history.newest(state.history, self._lags, max(rows, 2 * SEGMENT))
        stretch = wide.tail(rows)
        usable = (stretch.weights > 0) & np.isfinite(stretch.errors)
        if (blindness := stretch.blindness(frozen)) is not None:
            usable &= blindness * stretch.power <= state.noise["usual"][0]
        self._now["leapt"] |= np.count_nonzero(stretch.errors**2 > LEAP * self.stored.spectra[1].sum()) > 4
        if not usable.any():
            return None
        errors, (known, usual) = stretch.errors[usable], self.stored.spectra
        # Where the input was weaker, the copy's taps may be wrong by as much more as it is now stronger.
        ratios = _spectra(_main_input(wide, live)).mean(axis=0) / (known + 1e-6 * known.max() + 1e-300)
        novel = np.maximum(ratios - ALIKE, 0.0) @ known / (ratios @ known + 1e-300)
        if self._now["segments"] >= FEWEST_SEGMENTS:
            self._now["restless"] = max(self._now["restless"], _restlessness(novel / 3))
        excuse = self._now["restless"] * MISFIT * usual.sum() + usual @ np.maximum(ratios - ALIKE, 0.0)
        signal = stretch.y[usable] - errors - state.noise["centre"][0]
        return watch.Look(
            errors,
            stretch.residual(frozen)[usable],
            float(signal @ signal) / len(signal),
            float(excuse),
            float(usual.sum()),
            float(self._now["colour"]),
            float(self._now["restless"]),
        )

    def _freeze(self, state: Loop, response: Response, window: float) -> None:
        self.stored.frozen.keep(response)
        watch.freeze(self.stored.watch)
        self._now["leapt"], self._now["window"] = 0, window
        # The errors made before there was a model say nothing of the noise.
        grown = max(state.history.now["clock"][0] - state.now["young_until"][0], SEGMENT // 2)
        stretch = history.newest(state.history, self._lags, int(min(max(window, 16 * SEGMENT), grown)))
        inputs = _spectra(_main_input(stretch, response))
        # The errors of the loud segments are those that a misfit makes. The copy's own are the newest.
        heard = np.where((stretch.weights > 0) & np.isfinite(stretch.errors), stretch.errors, 0.0)
        errors = _spectra(heard)
        loudness, remembered = (
            inputs.sum(axis=1),
            np.exp(-np.arange(len(inputs))[::-1] * SEGMENT / max(window, SEGMENT)),
        )
        weights, self._now["segments"] = remembered * loudness + 1e-300, remembered.sum()
        self.stored.spectra[:] = remembered @ inputs / remembered.sum(), weights @ errors / weights.sum()
        self._now["colour"] = _colour(heard)
        # How far the segments stray from their mean spectrum, beyond chance, as a share of the power.
        strays = np.maximum(inputs - ALIKE * inputs.mean(axis=0), 0.0).sum() / (loudness.sum() + 1e-300)
        self._now["restless"] = max(_restlessness(strays), 0.8 * self._now["restless"])


def _restlessness(strays: float) -> float:
    """From the share of the input's power that strays from its usual spectrum. Chance makes that a percent."""
    return min(max(10 * (strays - 0.01), 0.0), 1.0)


def _main_input(stretch: Stretch, response: Response) -> Floats:
    """The input as the strongest tap sees it."""
    tap = response.taps[np.abs(response.coef).argmax()] if len(response.taps) else 0
    return stretch.columns(np.array([tap]))[0]  # type: ignore[no-any-return]


def _spectra(signal: Floats) -> Floats:
    """One row for each whole segment, oldest first: the power in each band."""
    segments = np.zeros((max(len(signal) // SEGMENT, 1), SEGMENT))
    segments.ravel()[-len(signal) :] = signal[-segments.size :]
    segments -= segments.mean(axis=1, keepdims=True)
    parts = fft.rfft(segments * TAPER)[:, 1:].view(np.float64).reshape(len(segments), BANDS, -1)
    return np.asarray(np.einsum("ijk,ijk->ij", parts, parts) * (16 / 3 / SEGMENT**2))


def _colour(errors: Floats) -> float:
    """The peak of the newest errors' spectrum over its mean, less what white noise gives by chance."""
    errors = errors[-4096:] / unit_of(errors[-4096:])
    powers = np.abs(np.fft.rfft(errors)) ** 2
    bands = powers[: len(powers) // 8 * 8].reshape(-1, 8).mean(axis=1)
    return max(float(bands.max() / bands.mean()) - 2.5, 1.0) if bands.any() else 1.0
