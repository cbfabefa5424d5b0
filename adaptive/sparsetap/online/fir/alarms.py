"""The watch over an FIR filter: when it looks, and the frozen copy that it looks with."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from ...model import Change
from ..stages import watch
from . import history
from .estimators import Estimators
from .history import Copy
from .loop import Loop

SOONEST, LATEST = 64, 4096
"""Bounds on the samples between looks. They come soon after a surprise, and while evidence is building."""
DENSE_SOONEST = 1024
"""Running a dense copy takes transforms that are as long as it is."""

Alarm = Callable[[int, Mapping[str, float], Mapping[str, float]], Change]
"""Describes a change, given the sample and the model's terms and errors."""


class Alarms:
    def __init__(self, lags: range) -> None:
        self._lags = lags
        self.watch, self.frozen = watch.new_watch(), Copy(np.zeros(len(lags) + 1))
        self._now = self.watch[0]
        self._now["due"] = SOONEST

    @property
    def due(self) -> int:
        """When to look next, on the history's clock."""
        return int(self._now["due"])

    def hurry(self, clock: int) -> None:
        self._now["hurried_at"] = clock
        self._now["due"] = min(
            self._now["due"], max(clock + SOONEST // 2, self._now["looked_at"] + self._now["soonest"])
        )

    def check(self, state: Loop, estimators: Estimators, least: float, warm: bool) -> Alarm | None:
        now, noise, clock = self._now, state.noise[0], int(state.history.now["clock"][0])
        response, alarm, renew = estimators.response(), None, not (now["frozen"] and warm)
        level = float(noise["usual_level"] or noise["output_power"])
        apart = self.frozen.distance(response, state.input["centre"][0], state.now["input_power"][0])
        if now["state"] == watch.ARMED and apart < 0.5 * least * math.sqrt(level):
            now["score"] = 0.0
        elif not renew:
            stretch, frozen = (
                history.newest(state.history, self._lags, clock - now["looked_at"]),
                self.frozen.response(),
            )
            usable = (stretch.weights > 0) & np.isfinite(stretch.errors)
            if (blindness := stretch.blindness(frozen)) is not None:
                usable &= blindness * stretch.power <= noise["usual"]
            if usable.any():
                errors = watch.Errors(
                    stretch.errors[usable],
                    stretch.residual(frozen)[usable],
                    stretch.y[usable] - noise["centre"],
                )
                window = min(estimators.window, noise["seen"])
                size, renew = watch.observe(self.watch, errors, level, least, len(response.taps) + 1, window)
                if size:
                    alarm = functools.partial(
                        watch.change_of, frozen.terms(self._lags), float(now["absorbed"]), size
                    )
        if renew:
            self.frozen.keep(response)
            watch.freeze(self.watch)
        now["soonest"] = DENSE_SOONEST if estimators.dense_leader else SOONEST
        wait = 0 if now["score"] > 1 and now["state"] == watch.ARMED else (clock - now["hurried_at"]) // 2
        now["looked_at"], now["due"] = clock, clock + min(max(wait, now["soonest"]), LATEST, int(state.history.now["kept"][0]))
        return alarm
