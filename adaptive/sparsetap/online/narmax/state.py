"""The state of a recursive NARMAX filter, as named tuples of arrays that its kernels change in place."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...dictionary.basis import Basis, basis_of
from ...numerics.jit import Record, records
from ...numerics.stepwise import Selection, new_selection
from ...specs import NarmaxSpec
from ..engine import window_of
from ..guards.change_detector import Watch, new_watch
from ..guards.readings import Guards, new_guards

BLOCK = 8
"""Rows that enter the Gram matrix in one pass."""
MOST_ACTIVE = 256
"""The most terms that the automatic penalty lets in."""
KNOWN, MISSING, BEFORE_GAP = 0.0, 1.0, 2.0


class History(NamedTuple):
    """Mirrored rings, one a signal: the output, the inputs, the residual."""

    values: Floats
    """A missing output is replaced by its prediction, and a missing input by the one before."""
    holes: Floats


class Anchors(NamedTuple):
    """What was last known of each term while its inputs were moving."""

    energy: Floats
    coef: Floats
    idle_for: Ints
    """Samples for which each signal has been quiet."""


class Scratch(NamedTuple):
    factors: Floats
    lever: Floats
    penalty: Floats


class Settings(NamedTuple):
    values: Record
    powers: Floats
    basis: Basis


class Narmax(NamedTuple):
    now: Record
    guards: Guards
    history: History
    origins: Floats
    pending: Floats
    """Rows of terms and output that wait to enter the Gram matrix, oldest first."""
    gram: Floats
    chosen: Selection
    inverse: Floats
    """The inverse of the members' Gram matrix, row after row."""
    anchors: Anchors
    watch: Watch
    fixed: Settings
    scratch: Scratch


def most_active(spec: NarmaxSpec) -> int:
    return min(spec.size, MOST_ACTIVE) if spec.penalty == "auto" else spec.size


def reach_of(spec: NarmaxSpec) -> int:
    return max(max(lags, default=0) for lags in spec.lags)


def is_centred(spec: NarmaxSpec) -> bool:
    """A fixed penalty is on the user's own monomials, which other origins would change."""
    return spec.penalty == "auto" or spec.degree == 1


def forgetting_of(spec: NarmaxSpec) -> float:
    return 1.0 if spec.forgetting == "auto" else spec.forgetting


def new_settings(spec: NarmaxSpec) -> Settings:
    forgetting = forgetting_of(spec)
    values = records(
        forgetting=forgetting, window=window_of(spec.forgetting), reach=reach_of(spec), degree=spec.degree,
        automatic=int(spec.penalty == "auto"), penalty=0.0 if spec.penalty == "auto" else float(spec.penalty),
        centred=int(is_centred(spec)),
    )  # fmt: skip
    return Settings(values, forgetting ** np.arange(BLOCK + 1.0), basis_of(spec))


def new_state(spec: NarmaxSpec) -> Narmax:
    size, room, signals, span = spec.size, most_active(spec), spec.inputs + 2, 2 * (reach_of(spec) + 1)
    now = records(
        position=0, started=0, held=0, pending=0, absorbed=0, weight2=0.0, holes_for=span, complete_share=1.0,
        due=0, reviewed_at=0, review_at=0, challenges=0, challenge_at=0, origins_at=0, live=0, unit=0.0,
        prior_weight=0.0,
    )  # fmt: skip
    history = History(np.zeros((signals, span)), np.zeros((signals, span)))
    history.holes[:-1] = BEFORE_GAP
    settings = new_settings(spec)
    return Narmax(
        now,
        new_guards(spec.inputs, 0, reach_of(spec) + 1),
        history,
        np.zeros(signals),
        np.zeros((BLOCK, size + 1)),
        np.zeros((size + 1, size + 1)),
        new_selection(size, room),
        np.zeros(room * room),
        Anchors(np.zeros(size), np.zeros(size), np.zeros(signals, np.int64)),
        new_watch(size),
        settings,
        Scratch(np.zeros(len(settings.basis.lags)), np.zeros(room), np.zeros(size)),
    )
