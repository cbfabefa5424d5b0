"""The state of a sparse TLS filter, as named tuples of arrays that its kernels change in place."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..numerics.jit import Record, inline, records
from ..specs import FirSpec, PaperPenalty
from .guards import Guards, new_guards, window_of
from .lagged import block_size
from .watch import Watch, new_watch
from .window import Window, new_window

MOST_ACTIVE = 1024
"""The most taps that the automatic penalty lets in. Their Gram matrix and its factor take 16 MB."""
LIVE = 32
"""Up to this many active taps are stepped on every sample. More would cost O(K²) a sample."""
EVIDENCE_WINDOWS = 4.0
"""Which taps matter changes more slowly than their values, so the evidence for it spans several windows."""
FAIRNESS = 0.7
"""N ν_av: the share of the paper's probabilities that is spread for fairness."""


class Support(NamedTuple):
    """The active taps, in order of entry."""

    taps: Ints
    coef: Floats
    variance: Floats
    evidence: Floats
    """A running mean of each tap's squared t statistic."""
    mean: Floats
    gradient: Floats
    """ψ − Φx, carried from sample to sample between reviews."""
    gram: Floats


class Screen(NamedTuple):
    """Running correlations of the prediction error with every tap: cheap hints at which to test."""

    scores: Floats
    errors: Floats
    """This block's errors in units of their own scale, newest first."""
    active: Ints
    """1 for the taps in the support."""


class Paper(NamedTuple):
    """The quantities of the paper's Algorithm 1, one a tap."""

    gain: Floats
    fairness: Floats
    weight: Floats


class Scratch(NamedTuple):
    root: Floats
    gram: Floats
    column: Floats
    parts: Floats
    odds: Floats
    chosen: Ints


class Settings(NamedTuple):
    values: Record
    screen_powers: Floats


class Tls(NamedTuple):
    now: Record
    guards: Guards
    line: Floats
    """Mirrored ring of the inputs as they came, with NaN for those missing."""
    window: Window
    support: Support
    screen: Screen
    paper: Paper
    watch: Watch
    fixed: Settings
    scratch: Scratch


def default_steps(spec: FirSpec) -> int:
    if isinstance(spec.penalty, PaperPenalty):
        return min(spec.taps, max(20, spec.taps // 10))
    # Each tap's optimum moves on the time scale of the window, so a long window needs few steps a sample.
    wanted = max(min(round(400 / window_of(spec.forgetting)), 4), spec.taps // 256, 1)
    return min(spec.taps, wanted, LIVE)


def most_active(spec: FirSpec) -> int:
    return spec.taps if isinstance(spec.penalty, PaperPenalty) else min(spec.taps, MOST_ACTIVE)


def new_settings(spec: FirSpec) -> Settings:
    paper = spec.penalty if isinstance(spec.penalty, PaperPenalty) else None
    window = window_of(spec.forgetting)
    memory = max(EVIDENCE_WINDOWS * window, 256.0)
    values = records(
        taps=spec.taps, delay=spec.delay, steps=spec.steps or default_steps(spec), most=most_active(spec),
        randomized=int(spec.order == "randomized"), forgetting=spec.forgetting, window=window, memory=memory,
        noise_ratio=spec.noise_ratio or math.inf, paper=int(paper is not None),
        weight=paper.weight if paper else 0.0, low=paper.low if paper else 0.0, high=paper.high if paper else 1.0,
    )  # fmt: skip
    return Settings(values, (1 - 1 / memory) ** np.arange(block_size(spec.taps) + 1.0))


def new_support(room: int) -> Support:
    coef, variance, evidence, mean, gradient = (np.zeros(room) for _ in range(5))
    gram = np.zeros((min(room, LIVE),) * 2)
    return Support(np.zeros(room, np.int64), coef, variance, evidence, mean, gradient, gram)


def new_scratch(spec: FirSpec, room: int) -> Scratch:
    square, by_tap = (0, spec.taps) if isinstance(spec.penalty, PaperPenalty) else (room, 0)
    root, gram = np.zeros((square, square)), np.zeros((square, square))
    return Scratch(root, gram, np.zeros(room), np.zeros(room), np.zeros(by_tap), np.zeros(by_tap, np.int64))


def new_state(spec: FirSpec, room: int) -> Tls:
    """An empty filter with space for `room` active taps or more."""
    paper = isinstance(spec.penalty, PaperPenalty)
    room = spec.taps if paper else min(max(room, 16), most_active(spec))
    now = records(
        active=0, position=0, started=0, wait=0, unseen_for=0, spliced=0, held=0, seen_share=1.0, has_prior=0,
        constant=0.0, output_mean=0.0, input_mean=0.0, constant_variance=0.0, rss=0.0, norm=0.0,
        noise_ratio=math.inf, next_step=0, next_scan=0, next_neighbour=0, reviewed_at=0, review_at=0, live=0,
        random=seed_state(spec.seed), error_sum=0.0, error_energy=0.0, error_lagged=0.0, error_total=0.0,
        runaway_for=0,
    )  # fmt: skip
    line = np.full(2 * (spec.taps + spec.delay), np.nan)
    screen = Screen(np.zeros(spec.taps), np.zeros(block_size(spec.taps)), np.zeros(spec.taps, np.int64))
    size = spec.taps * paper
    weights = Paper(np.zeros(size), np.full(size, FAIRNESS / spec.taps), np.ones(size))
    window = new_window(spec.taps, spec.forgetting)
    return Tls(
        now,
        new_guards(1, spec.delay, spec.taps),
        line,
        window,
        new_support(room),
        screen,
        weights,
        new_watch(most_active(spec)),
        new_settings(spec),
        new_scratch(spec, room),
    )


def seed_state(seed: int) -> int:
    """A start for `uniform`, so that neighbouring seeds give unrelated draws."""
    return int(np.random.SeedSequence(seed).generate_state(1)[0])


@inline
def uniform(now: Record) -> float:
    """A draw from [0, 1), by the 48-bit generator of drand48. Its whole state is one stored integer."""
    now.random = (now.random * 0x5DEECE66D + 11) & (2**48 - 1)
    return float(now.random * 2.0**-48)
