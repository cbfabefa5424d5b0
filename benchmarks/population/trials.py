"""Running sparsetap on one problem, in one way, and scoring it. Only public names are used, so any commit will do."""

import logging
import time
import warnings
from dataclasses import dataclass, field

import numpy as np

import sparsetap as st

from .problems import miss

WAYS = ("batch", "online", "online, FIR", "online, taps given")
"""The first two are given nothing. The others are for linear channels only."""
BLOCK = 160
"""Samples in a call: 10 ms of speech."""
WRONG, OVER_ORACLE = 0.05, 2.0
"""A model is wrong if its free run misses the truth by more than the first, and by the second times the oracle's."""
DESCRIPTIVE = {"carrier_offset", "clock_drift", "unstable"}
"""Notices that describe the system, and cast no doubt on the model."""
DECISIONS = logging.getLogger("sparsetap.decisions")


@dataclass
class Outcome:
    problem: str
    way: str
    traits: list[str] = field(default_factory=list)
    error: float = np.inf
    oracle: float | None = None
    warned: bool = True
    """Whether it had a notice or a poor health, or was refused."""
    covered: float | None = None
    """The share of the figures that are stated, and within three standard errors of the truth."""
    tracking: float | None = None
    """How far a channel's predictions were from its clean output, after the first tenth."""
    false_alarms: int | None = None
    noticed: bool | None = None
    """Whether a jump raised an alarm."""
    seconds: float = 0.0
    """Of the processor."""
    longest_call: float = 0.0
    decisions: list[tuple[str, str]] = field(default_factory=list)
    """What was compared and what was chosen, each pair once. They are gathered only while the library logs them."""

    @property
    def is_wrong(self):
        return self.error > max(WRONG, OVER_ORACLE * self.oracle)

    def timed(self, call, *arguments):
        started = time.process_time()
        DECISIONS.addFilter(self._gather)
        try:
            return call(*arguments)
        finally:
            DECISIONS.removeFilter(self._gather)
            spent = time.process_time() - started
            self.seconds, self.longest_call = self.seconds + spent, max(self.longest_call, spent)

    def _gather(self, record):
        _, compared, _, chosen = record.args
        if (compared, chosen) not in self.decisions:
            self.decisions.append((compared, chosen))
        return False  # It is not printed.

    def heed(self, model):
        self.warned = model.health != "tracking" or bool(model.notices.keys() - DESCRIPTIVE)


def spec_for(u, **fields):
    return {"auto": True, "inputs": u.shape[1], "complex": bool(np.iscomplexobj(u))} | fields


def streamed(outcome, online, u, y):
    """Its predictions."""
    blocks = (slice(start, start + BLOCK) for start in range(0, len(y), BLOCK))
    return np.concatenate([outcome.timed(online.update, u[block], y[block]) for block in blocks])


def free_run(model, u, known):
    """Of the samples after the `known` outputs."""
    try:
        return model.simulate(u, known)[len(known) :]
    except st.DivergenceError:
        return np.full(len(u) - len(known), np.inf)


def _spec(problem, way):
    """None if the way does not suit the problem."""
    if way in WAYS[:2]:
        return spec_for(problem.u)
    if problem.traits[0] != "channel" or "amplifier" in problem.traits:
        return None
    if way == "online, FIR":
        return spec_for(problem.u, kind="fir")
    taps = 32 + max(int(lags.max()) for lags in problem.system.lags)
    return spec_for(problem.u, kind="fir", auto=False, taps=taps, noise_ratio="auto")


def _online_model(outcome, problem, spec):
    online = st.create(spec)
    predicted, settled = streamed(outcome, online, problem.u, problem.y), slice(len(problem.y) // 10, None)
    if problem.traits[0] == "channel":
        outcome.tracking = miss(predicted[settled], problem.clean[settled])
    alarms = [change.sample for change in online.take_changes()]
    if "steady" in problem.traits:
        outcome.false_alarms = len(alarms)
    elif problem.changed_at:
        outcome.noticed = any(sample >= problem.changed_at for sample in alarms)
    return online.model()


@np.errstate(all="ignore")
def trial(name, problem, way):
    if (spec := _spec(problem, way)) is None:
        return None
    outcome = Outcome(name, way, problem.traits, oracle=problem.oracle)
    try:
        with warnings.catch_warnings(action="ignore"):
            if way == "batch":
                model = outcome.timed(st.fit, spec, problem.u, problem.y)
            else:
                model = _online_model(outcome, problem, spec)
    except ValueError:
        return outcome
    outcome.heed(model)
    (u, y), (u_rest, y_rest), resting = problem.test, problem.rest, model.memory + 16
    u = np.pad(u, ((resting, 0), (0, 0)), constant_values=u_rest)
    outcome.error = miss(free_run(model, u, np.full(resting, y_rest)), y)
    if figures := problem.system.figures(model, problem.gain_unit):
        within = [
            None not in (value, error) and abs(value - true) <= 3 * error for true, value, error in figures
        ]
        outcome.covered = float(np.mean(within))
    return outcome
