"""The watch over a filter: when it looks, when it takes a new frozen copy, and what that copy can know."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ... import decisions
from ...arrays import Flags, Floats, Value, Values, energy_of, squared
from ...channels.scaling import unit_of
from ...model import Change
from ...numerics.fourier import spectrum_of
from ...numerics.jit import Record, records
from . import watch

SOONEST, LATEST = 64, 4096
"""Bounds on the samples between looks. They come soon after a surprise, and while evidence is building."""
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

Alarm = Callable[[int, Mapping[str, Value], Mapping[str, float]], Change]
"""Describes a change, given the sample and the model's terms and errors."""


class Comparison(NamedTuple):
    """The newest rows under the live model and its copy."""

    input: Values
    """It may begin earlier than the rest."""
    usable: Flags
    errors: Values
    frozen_errors: Values
    response: Values
    """What the input adds to the predictions, about its usual level."""


class Watched(ABC):
    """A model, its frozen copy and its history, as the alarms see them at one look."""

    clock: int
    kept: int
    """The rows that the history is sure to hold."""
    grown: int
    """The rows since there was a model."""
    noise: float
    """The usual variance of the errors."""
    level: float
    """The usual power of the response."""
    window: float
    soonest: int = SOONEST
    building: float = 1.0
    """The score past which looks come as soon as they may."""
    known_misfit: bool = False
    """Whether the copy's errors were seen to depend on the input. Another input may then give smaller ones."""

    @abstractmethod
    def count(self) -> int:
        """Of the live model's terms."""

    def is_within(self, bound: float, input_power: float) -> bool:
        """Whether the copy's predictions are sure to be this near the live ones, so that it need not be run."""
        return False

    @abstractmethod
    def has_only_shifted(self, input_power: float) -> bool:
        """Whether the two differ mainly in their baselines."""

    @abstractmethod
    def compare(self, rows: int, input_rows: int) -> Comparison: ...

    @abstractmethod
    def frozen_terms(self) -> dict[str, Value]: ...

    @abstractmethod
    def freeze(self, rows: int) -> tuple[Values, Values]:
        """Take a new copy. Returns the newest rows' input, and their errors with 0 for those unknown."""

    def may_misfit(self) -> bool:
        """Whether the copy's errors may be its own rather than noise, and so depend on the input."""
        return True

    def is_excused(self, rows: int, noise: float) -> bool:
        """Whether the copy may lose on the newest rows with no change. Its errors had the power `noise` at first."""
        return False


class Stored(NamedTuple):
    now: Record
    watch: Record
    frozen: Any
    spectra: Floats
    """Of the input that the copy learnt from, and of the errors then."""


class Alarms:
    def __init__(self, frozen: Any) -> None:
        """`frozen` is the tree of arrays that holds the copy."""
        now = records(
            due=SOONEST, soonest=SOONEST, looked_at=0, hurried_at=0, armed_at=0, window=1.0, segments=0.0, leapt=0,
            restless=0.0, colour=1.0,
        )  # fmt: skip
        self.stored = Stored(now, watch.new_watch(), frozen, np.zeros((2, BANDS)))
        self._now, self._watch = now[0], self.stored.watch[0]

    @property
    def due(self) -> int:
        """When to look next, on the history's clock."""
        return int(self._now["due"])

    def hurry(self, clock: int) -> None:
        now = self._now
        now["hurried_at"], now["due"] = clock, min(now["due"], max(clock, now["looked_at"] + now["soonest"]))

    def check(self, model: Watched, least: float, settled: bool) -> Alarm | None:
        now, clock, window = self._now, model.clock, model.window
        if not settled and self._watch["state"] == watch.SETTLING:
            self._watch["frozen"], now["looked_at"] = 0, clock
            now["due"] = clock + min(max(now["soonest"], clock // 8), LATEST)
            return None
        alarm, renew, input_power = None, not self._watch["frozen"], self.stored.spectra[0].sum()
        if (
            self._watch["state"] == watch.ARMED
            and now["hurried_at"] < now["looked_at"]
            and model.is_within(0.25 * least * math.sqrt(model.level), input_power)
        ):
            self._watch["score"] = 0.0
        elif not renew and (look := self._look(model)):
            size, renew = watch.observe(
                self.stored.watch, look, model.level, least, model.count(), now["window"]
            )
            # A baseline that wanders is no change of the response. One that leaps is.
            moved = size and (now["leapt"] or not model.has_only_shifted(input_power))
            changed = moved and not model.is_excused(int(self._watch["since"]), look.noise)
            if size:
                chosen = "alarm" if changed else "no alarm"
                decisions.note(
                    "the model and its frozen copy", chosen, evidence=self._watch["score"], size=size
                )
            if changed:
                alarm = functools.partial(
                    watch.change_of, model.frozen_terms(), float(self._watch["absorbed"]), size
                )
            # A copy that cannot judge the present input gives way to one that can.
            elif self._watch["state"] == watch.ARMED and not self._watch["score"]:
                renew = renew or look.frozen_errors.var() > 2 * look.errors.var() < look.excuse
        # So does one that was made from far fewer samples, or amid far larger errors, than there are now.
        outdated = (
            window > 3 * now["window"]
            or self.stored.spectra[1].sum() > (3 + 100 * now["restless"]) * model.noise
        )
        renew = renew or (self._watch["state"] == watch.ARMED and not self._watch["score"] and outdated)
        if renew:
            self._freeze(model)
        now["soonest"] = model.soonest
        if self._watch["state"] == watch.ARMED:
            now["armed_at"], wait = (
                clock,
                0 if self._watch["score"] > model.building else (clock - now["hurried_at"]) // 2,
            )
        else:
            # A response that keeps moving is looked at ever more seldom.
            wait = min(max(window, (clock - now["armed_at"]) // 4), clock - now["hurried_at"])
            now["soonest"] = max(now["soonest"], min(wait, LATEST) // 4)
        wait = min(max(wait, now["soonest"]), LATEST, model.kept)
        now["looked_at"], now["due"] = clock, clock + wait
        return alarm

    def _look(self, model: Watched) -> watch.Look | None:
        rows = int(model.clock - self._now["looked_at"])
        seen, (known, usual) = model.compare(rows, max(rows, 2 * SEGMENT)), self.stored.spectra
        self._now["leapt"] |= np.count_nonzero(squared(seen.errors) > LEAP * usual.sum()) > 4
        if not seen.usable.any():
            return None
        # Where the input was weaker, the copy's terms may be wrong by as much more as it is now stronger.
        ratios = _spectra(seen.input).mean(axis=0) / (known + 1e-6 * known.max() + 1e-300)
        novel = np.maximum(ratios - ALIKE, 0.0) @ known / (ratios @ known + 1e-300)
        misfit = model.may_misfit()
        if self._now["segments"] >= FEWEST_SEGMENTS:
            self._now["restless"] = max(self._now["restless"], misfit * _restlessness(novel / 3))
        excuse = self._now["restless"] * MISFIT * usual.sum() + misfit * usual @ np.maximum(
            ratios - ALIKE, 0.0
        )
        excuse += model.known_misfit * usual.sum()
        signal = seen.response[seen.usable]
        return watch.Look(
            seen.errors[seen.usable],
            seen.frozen_errors[seen.usable],
            energy_of(signal) / len(signal),
            float(excuse),
            float(usual.sum()),
            float(self._now["colour"]),
            float(self._now["restless"]),
        )

    def _freeze(self, model: Watched) -> None:
        watch.freeze(self.stored.watch)
        self._now["leapt"], self._now["window"] = 0, (window := model.window)
        # The errors made before there was a model say nothing of the noise.
        signal, heard = model.freeze(int(min(max(window, 16 * SEGMENT), max(model.grown, SEGMENT // 2))))
        # The errors of the loud segments are those that a misfit makes. The copy's own are the newest.
        inputs, errors = _spectra(signal), _spectra(heard)
        loudness, remembered = (
            inputs.sum(axis=1),
            np.exp(-np.arange(len(inputs))[::-1] * SEGMENT / max(window, SEGMENT)),
        )
        weights, self._now["segments"] = remembered * loudness + 1e-300, remembered.sum()
        self.stored.spectra[:] = remembered @ inputs / remembered.sum(), weights @ errors / weights.sum()
        self._now["colour"] = _colour(heard)
        # How far the segments stray from their mean spectrum, beyond chance, as a share of the power.
        strays = np.maximum(inputs - ALIKE * inputs.mean(axis=0), 0.0).sum() / (loudness.sum() + 1e-300)
        restless = model.may_misfit() * _restlessness(strays)
        self._now["restless"] = max(restless, 0.8 * self._now["restless"])


def _restlessness(strays: float) -> float:
    """From the share of the input's power that strays from its usual spectrum. Chance makes that a percent."""
    return min(max(10 * (strays - 0.01), 0.0), 1.0)


def _spectra(signal: Values) -> Floats:
    """One row for each whole segment, oldest first: the power in each band."""
    segments = np.zeros((max(len(signal) // SEGMENT, 1), SEGMENT), signal.dtype)
    segments.ravel()[-len(signal) :] = signal[-segments.size :]
    segments -= segments.mean(axis=1, keepdims=True)
    waves = spectrum_of(segments * TAPER)
    bins = waves.shape[1] // BANDS * BANDS  # Of a real signal's, the first is left over.
    parts = waves[:, -bins:].view(np.float64).reshape(len(segments), BANDS, -1)
    return np.asarray(np.einsum("ijk,ijk->ij", parts, parts) * (8 / 3 / SEGMENT / bins))


def _colour(errors: Values) -> float:
    """The peak of the newest errors' spectrum over its mean, less what white noise gives by chance."""
    errors = errors[-4096:] / unit_of(errors[-4096:])
    powers = squared(spectrum_of(errors))
    bands = powers[: len(powers) // 8 * 8].reshape(-1, 8).mean(axis=1)
    return max(float(bands.max() / bands.mean()) - 2.5, 1.0) if bands.any() else 1.0
