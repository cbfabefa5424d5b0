"""What the history says about the model as a whole: the noise ratio to use, and the notices."""

from dataclasses import dataclass, field

import numpy as np

from ... import decisions
from ...arrays import Floats, Ints, Values, squared
from ...channels import noise_ratio, notices
from ...channels.delay import survey
from ...channels.saturation import clipping
from ...channels.scaling import unit_of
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
COPY, COMPARED = 1 - 1e-6, 4096
"""The correlation of an input with a copy of it, allowing for rounding; and the most samples that are compared."""


@dataclass
class Diagnosis:
    of_ratio: dict[str, str] = field(default_factory=dict)
    of_lags: dict[str, str] = field(default_factory=dict)
    narrow: bool = False
    tone: bool = False
    alike: bool = False
    ratio_at: int = 0
    survey_at: int = FEWEST

    def notices(self, drift: float) -> dict[str, str]:
        found = self.of_lags | self.of_ratio | ({"narrow_band": notices.narrow_band()} if self.narrow else {})
        found |= {"alike_inputs": notices.alike_inputs()} if self.alike else {}
        return found | ({"clock_drift": notices.clock_drift(drift)} if drift else {})

    def note_band(self, stretch: Stretch, ambiguous: bool, confounded: bool) -> None:
        """The flags say that other taps would do as well as the active ones: of the same input, and of another."""
        moving = [line for line, power in zip(stretch.u, stretch.powers.tolist(), strict=True) if power > 0]
        self.narrow, self.alike, self.tone = ambiguous, confounded, bool(moving) and all(map(is_tone, moving))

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
            self.narrow = self.tone = self.alike = False
        if spec.inputs > 1 and warm and len(response.taps):
            self.alike = self.alike or _has_copy(state.history, response.taps // spec.width)
        if not (ratio_due or survey_due):
            return False
        stretch = history.newest(state.history)
        residual, seen = _residual(stretch, response)
        if ratio_due:
            ratios, found = _judge_ratios(spec, stretch.powers, response, residual, seen)
            estimators.set_noise_ratios(ratios)
            self.of_ratio, self.ratio_at = found if warm else {}, clock + min(2 * age, LATEST_SURVEY)
        if survey_due:
            self.of_lags = _judge_lags(spec, state.history, stretch, residual, seen)
            self.of_lags |= clipping(stretch.y[seen > 0], residual[seen > 0])
            if (
                not self.of_lags
                and warm
                and not len(response.taps)
                and not noise["silent_for"]
                and stretch.power > 0
            ):
                self.of_lags = {"no_effect": notices.no_effect(spec.complex)}
            chosen = " and ".join(self.of_lags) or "no notice"
            decisions.note(
                "the residual and the input at all lags", chosen, rows=len(seen), unexplained=share
            )
            self.survey_at = clock + (
                0 if self.of_lags or not len(response.taps) else min(age, LATEST_SURVEY)
            )
        return bool(
            spec.noise_ratio == "auto"
            and any(estimators.noise_ratios)
            and share > NOTABLE
            and age < 4 * len(seen)
        )


def _has_copy(past: History, used: Ints) -> bool:
    """Whether one of the inputs `used` is a multiple of another. Taps that are shared out hide that from a review."""
    before, rows, clock = past.now[["past", "rows", "clock"]].item()
    u = past.inputs[:, max(before + rows - min(clock, COMPARED), 0) : before + rows]
    u = u[:, np.isfinite(u).all(axis=0)]
    if u.shape[1] < FEWEST:
        return False
    u = np.array([line / unit_of(line) for line in u - u[:, :1]])
    u -= u.mean(axis=1, keepdims=True)
    products = np.abs(u @ u.conj().T)
    sizes = np.sqrt(products.diagonal())
    np.fill_diagonal(products, 0)
    return bool((products > COPY * np.outer(sizes, sizes))[np.unique(used)].any())


def _residual(stretch: Stretch, response: Response) -> tuple[Values, Floats]:
    """The rows' residual and their weights. The errors made at the time serve if they are smaller: the taps move."""
    seen = np.where(np.isfinite(stretch.errors), stretch.weights, 0.0)
    if (blindness := stretch.blindness(response)) is not None:
        seen *= (
            blindness
            <= np.quantile(blindness, 0.3) + 1e-3 * stretch.gains(response.taps, response.coef).sum()
        )
    options = (np.where(seen > 0, part, 0.0) for part in (stretch.residual(response), stretch.errors))
    return min(options, key=lambda part: float(seen @ squared(part))), seen


def _judge_ratios(
    spec: FirSpec, powers: Floats, response: Response, residual: Values, seen: Floats
) -> tuple[list[float | None], dict[str, str]]:
    """Each input's γ to use, and a notice about the first that needs one. `powers` are the inputs'."""
    parts, ratios, found = response.by_input(spec.inputs, spec.width), list(spec.noise_ratios), {}
    noises = [noise_ratio.input_noise(residual, seen, part.taps, part.coef) for part in parts]
    noises = noise_ratio.each_alone(noises, [part.coef for part in parts])
    for i in reversed(range(spec.inputs)):
        noise, coef, given, power = noises[i], parts[i].coef, ratios[i], powers[i]
        if spec.noise_ratio == "auto":
            ratios[i] = noise_ratio.ratio_to_use(noise, coef)
            if noise_ratio.is_unknown(noise, coef, power):
                found["noise_ratio_unknown"] = notices.of_input(notices.noise_ratio_unknown(), i, spec.inputs)
        elif noise_ratio.is_contradicted(noise, coef, given, power):
            suggested = noise_ratio.suggested_ratio(noise, coef, given, power)
            found["noise_ratio"] = notices.of_input(notices.noise_ratio(given, suggested), i, spec.inputs)
    decisions.note(
        "an exact and a noisy input",
        next(iter(found), "noisy" if any(ratios) else "exact"),
        input_noise=[noise.variance for noise in noises],
        standard_errors=[noise.error for noise in noises],
        noise_ratios=ratios,
    )
    return ratios, found


def _judge_lags(
    spec: FirSpec, past: History, stretch: Stretch, residual: Values, seen: Floats
) -> dict[str, str]:
    before, rows, clock = past.now[["past", "rows", "clock"]].item()
    found: dict[str, str] = {}
    for i, lags in reversed(list(enumerate(spec.ranges))):
        u = past.inputs[i, max(before + rows - clock, 0) : before + rows]
        own = survey(u, stretch.y, residual, seen, lags)
        # An input that merely follows another comes after the output too, and nothing is then amiss.
        if "y_leads_u" in own and spec.inputs > 1:
            own = survey(u, residual, residual, seen, lags)
        found |= {code: notices.of_input(sentence, i, spec.inputs) for code, sentence in own.items()}
    return found
