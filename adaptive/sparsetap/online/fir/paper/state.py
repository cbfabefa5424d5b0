"""The state of the paper's algorithm, as named tuples of arrays that its kernels change in place."""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ....numerics.jit import Record, records
from ....specs import FirSpec, PaperPenalty
from ...engine import window_of
from ..rayleigh import seed_state
from .guards.change_detector import Watch, new_watch
from .guards.readings import Guards, new_guards
from .window import Window, new_window

FAIRNESS = 0.7
"""N ν_av: the share of the paper's probabilities that is spread for fairness."""


class Support(NamedTuple):
    """The active taps, in order of entry."""

    taps: Ints
    coef: Floats
    variance: Floats
    mean: Floats


class Paper(NamedTuple):
    """The quantities of the paper's Algorithm 1, one a tap."""

    gain: Floats
    fairness: Floats
    weight: Floats


class Scratch(NamedTuple):
    odds: Floats
    chosen: Ints


class Tls(NamedTuple):
    now: Record
    guards: Guards
    line: Floats
    """Mirrored ring of the inputs as they came, with NaN for those missing."""
    window: Window
    support: Support
    paper: Paper
    watch: Watch
    fixed: Record
    scratch: Scratch


def forgetting_of(spec: FirSpec) -> float:
    assert spec.forgetting != "auto"
    return spec.forgetting


def new_settings(spec: FirSpec) -> Record:
    paper, taps, window = spec.penalty, len(spec.lags), window_of(forgetting_of(spec))
    assert isinstance(paper, PaperPenalty)
    assert spec.noise_ratio != "auto"
    return records(
        taps=taps, delay=spec.lags.start, steps=spec.steps or min(taps, max(20, taps // 10)),
        randomized=int(spec.order == "randomized"), forgetting=forgetting_of(spec), window=window,
        noise_ratio=spec.noise_ratios[0] or math.inf, weight=paper.weight, low=paper.low, high=paper.high,
    )  # fmt: skip


def new_state(spec: FirSpec) -> Tls:
    taps = len(spec.lags)
    now = records(
        active=0, position=0, started=0, wait=0, unseen_for=0, spliced=0, held=0, has_prior=0, constant=0.0,
        input_mean=0.0, constant_variance=0.0, rss=0.0, norm=0.0, next_step=0, review_at=0, live=0,
        random=seed_state(spec.seed), runaway_for=0,
    )  # fmt: skip
    return Tls(
        now,
        new_guards(1, spec.lags.start, taps),
        np.full(2 * spec.lags.stop, np.nan),
        new_window(taps, forgetting_of(spec)),
        Support(np.zeros(taps, np.int64), np.zeros(taps), np.zeros(taps), np.zeros(taps)),
        Paper(np.zeros(taps), np.full(taps, FAIRNESS / taps), np.ones(taps)),
        new_watch(taps),
        new_settings(spec),
        Scratch(np.zeros(taps), np.zeros(taps, np.int64)),
    )
