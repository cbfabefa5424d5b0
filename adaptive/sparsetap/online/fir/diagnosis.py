"""What the history says about the model as a whole: the noise ratio to use, and the notices."""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Floats
from ...channels import noise_ratio, notices
from ...channels.delay import survey
from ...specs import FirSpec
from ..stages.screen import is_tone
from . import history
from .estimators import Estimators
from .history import History, Response, Stretch
from .loop import Loop

FEWEST = 256
"""Rows that any of this needs."""
NOTABLE = 0.03
"""Input noise biases the taps by at most the residual's share of the signal. Under this, little is at stake."""
COMPLETE = 1e-3
"""A model that leaves a smaller share of the signal has no lags missing."""
LATEST_SURVEY = 100_000


@dataclass
class Diagnosis:
    of_ratio: dict[str, str] = field(default_factory=dict)
    of_lags: dict[str, str] = field(default_factory=dict)
    narrow: bool = False
    tone: bool = False
    ratio_at: int = 0
    survey_at: int = FEWEST

    def notices(self, drift: float) -> dict[str, str]:
        found = self.of_lags | self.of_ratio | ({"narrow_band": notices.narrow_band()} if self.narrow else {})
        return found | ({"clock_drift": notices.clock_drift(drift)} if drift else {})

    def note_band(self, stretch: Stretch, ambiguous: bool) -> None:
        """`ambiguous` says that other taps would do as well as the active ones."""
        self.narrow, self.tone = ambiguous, is_tone(stretch.u)

    def revise(self, spec: FirSpec, state: Loop, estimators: Estimators, age: int, warm: bool) -> bool:
        """Look again, `age` samples after the last change. Returns whether a learnt ratio now matters to the taps."""
        noise, clock, response = state.noise[0], int(state.history.now["clock"][0]), estimators.response()
        share = (
            noise["usual"] / noise["usual_level"] if len(response.taps) and noise["usual_level"] > 0 else 0.0
        )
        # A ratio that is learnt is worth having once its bias would show beside the taps' scatter.
        scatter = (
            len(response.taps) / (3 * min(estimators.window, clock)) if spec.noise_ratio == "auto" else 1.0
        )
        ratio_due = clock >= FEWEST and (share > NOTABLE or (share > scatter and clock >= self.ratio_at))
        survey_due = clock >= self.survey_at and not 0 < share < COMPLETE
        self.of_ratio, self.of_lags = {}, self.of_lags if clock < self.survey_at else {}
        if estimators.dense_leader:
            self.narrow = self.tone = False
        if not (ratio_due or survey_due):
            return False
        stretch = history.newest(state.history, spec.lags)
        residual, seen = _residual(stretch, response)
        if ratio_due:
            ratio, found = _judge_ratio(spec, stretch.power, response, residual, seen)
            estimators.set_noise_ratio(ratio)
            self.of_ratio, self.ratio_at = found if warm else {}, clock + min(2 * age, LATEST_SURVEY)
        if survey_due:
            self.of_lags = _judge_lags(spec.lags, state.history, stretch, residual, seen)
            if (
                not self.of_lags
                and warm
                and not len(response.taps)
                and not noise["silent_for"]
                and stretch.power > 0
            ):
                self.of_lags = {"no_effect": notices.no_effect()}
            self.survey_at = clock + (
                0 if self.of_lags or not len(response.taps) else min(age, LATEST_SURVEY)
            )
        return bool(
            spec.noise_ratio == "auto" and estimators.noise_ratio and share > NOTABLE and age < 4 * len(seen)
        )


def _residual(stretch: Stretch, response: Response) -> tuple[Floats, Floats]:
    """The rows' residual and their weights. The errors made at the time serve if they are smaller: the taps move."""
    seen = np.where(np.isfinite(stretch.errors), stretch.weights, 0.0)
    if (blindness := stretch.blindness(response)) is not None:
        seen *= blindness <= np.quantile(blindness, 0.3) + 1e-3 * (response.coef @ response.coef)
    options = (np.where(seen > 0, part, 0.0) for part in (stretch.residual(response), stretch.errors))
    return min(options, key=lambda part: float((part * seen) @ part)), seen


def _judge_ratio(
    spec: FirSpec, power: float, response: Response, residual: Floats, seen: Floats
) -> tuple[float | None, dict[str, str]]:
    """The γ to use, and any notice about it. `power` is the input's."""
    coef, given = response.coef, spec.noise_ratios[0]
    noise = noise_ratio.input_noise(residual, seen, response.taps, coef)
    if spec.noise_ratio == "auto":
        unknown = {"noise_ratio_unknown": notices.noise_ratio_unknown()}
        return noise_ratio.ratio_to_use(noise, coef), unknown if noise_ratio.is_unknown(
            noise, coef, power
        ) else {}
    if noise_ratio.is_contradicted(noise, coef, given, power):
        suggested = noise_ratio.suggested_ratio(noise, coef, given, power)
        return given, {"noise_ratio": notices.noise_ratio(given, suggested)}
    return given, {}


def _judge_lags(
    lags: range, past: History, stretch: Stretch, residual: Floats, seen: Floats
) -> dict[str, str]:
    before, rows, clock = past.now[["past", "rows", "clock"]].item()
    return survey(past.inputs[max(before + rows - clock, 0) : before + rows], stretch.y, residual, seen, lags)
