"""What the history says about the model as a whole: the notices, and whether the input is a tone."""

from dataclasses import dataclass, field

import numpy as np

from ...channels import plant_notices
from ...channels.plant_survey import survey
from ...dictionary.basis import in_user_units
from ..stages.screen import TONE_ROWS, is_tone
from . import history
from .estimator import Estimator

FEWEST = 256
"""Rows before an input is said to have no effect."""
FIRST_SURVEY, LATEST_SURVEY = 1024, 100_000
"""Samples until the first survey after a start or a change, and the most between two."""


@dataclass
class Diagnosis:
    surveyed: dict[str, str] = field(default_factory=dict)
    no_effect: bool = False
    tone: bool = False
    surveyed_at: int = 0

    def notices(self) -> dict[str, str]:
        return self.surveyed | ({"no_effect": plant_notices.no_effect()} if self.no_effect else {})

    def revise(self, estimator: Estimator, warm: bool) -> None:
        state, past, clock = estimator.state, estimator.state.history, estimator.clock
        moved = warm and state.now["learnt"][0] >= FEWEST and (state.ranges["peak"][1:] > 0).any()
        self.no_effect = bool(moved and estimator.has_input.any() and not estimator.now["driven"])
        inputs = past.values[history.places(past, history.newest(past, TONE_ROWS)), 1:-1]
        self.tone = bool(inputs.size and len(inputs) == TONE_ROWS and all(map(is_tone, inputs.T)))

        # A notice is looked at again sooner, since it should go when its cause does.
        age = clock - int(estimator.now["first"])
        wait = min(age // 4, LATEST_SURVEY // 8) if self.surveyed else min(7 * age // 8, LATEST_SURVEY)
        if age >= FIRST_SURVEY and clock - self.surveyed_at >= wait and not state.noise["silent_for"][0]:
            rows, count = history.newest(past, age), len(estimator.members)
            readings, none = history.readings(past, rows), np.zeros((count, count))
            terms = in_user_units(
                estimator.spec, estimator.members.tolist(), estimator.coef, none, state.origins
            )[0]
            errors = np.where(history.usable(past, state.fixed.basis, rows), past.errors[rows], np.nan)
            self.surveyed = survey(estimator.spec, terms, readings[:, 1:], readings[:, 0], errors)
            self.surveyed_at = clock
