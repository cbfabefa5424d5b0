"""A test signal for a plant of a roughly known time constant, and the accuracy to expect of it. Times are
in samples."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import chirp, lfilter, max_len_seq

from ..arrays import Floats

KINDS = ("doublet", "prbs", "multisine", "sweep")
MOST_SAMPLES = 2**24


class Plan(NamedTuple):
    signal: Floats
    """Between -1 and 1, with a rest before and after."""
    gain_error: float
    time_constant_error: float
    """Relative standard errors, if the noise is white and as large as the settled answer to a step of 1."""


def plan(kind: str, time_constant: float, delay: float = 0.0, length: int | None = None) -> Plan:
    """`length` is that of the part that moves."""
    if kind not in KINDS:
        raise ValueError(f"the signal is one of {', '.join(KINDS)}, not {kind!r}")
    if not (time_constant >= 0.5 and 0 <= delay < math.inf and time_constant < math.inf):
        raise ValueError("the time constant must be half a sample at least, and the dead time not negative")
    settling = math.ceil(4 * time_constant + delay)
    length = (2 if kind == "doublet" else 8) * settling if length is None else length
    if not 8 <= length + 2 * settling <= MOST_SAMPLES or length < 4:
        raise ValueError(
            f"the test must have 8 to {MOST_SAMPLES:,} samples; choose another length or sample rate"
        )
    signal = np.pad(_moves(kind, time_constant, length), (settling // 2, settling))
    return Plan(signal, *_errors(signal, time_constant))


def _moves(kind: str, time_constant: float, length: int) -> Floats:
    time = np.arange(length, dtype=float)
    lowest, highest = 1 / length, min(max(3 / (2 * np.pi * time_constant), 3 / length), 0.4)
    if kind == "doublet":
        return np.where(time < length / 2, 1.0, -1.0)
    if kind == "prbs":
        # Switching about once a time constant leaves power on both sides of the corner.
        hold = max(round(time_constant), 1)
        count = length // hold + 1
        bits = max_len_seq(max(count.bit_length(), 2), length=count)[0]
        return np.asarray(np.repeat(2.0 * bits - 1, hold)[:length])
    if kind == "sweep":
        return np.asarray(chirp(time, lowest, length, highest, "logarithmic", phi=-90))
    harmonics = np.unique(np.geomspace(1, max(highest * length, 1), 16).round())
    # Schroeder's phases keep the peaks low.
    phases = np.pi * np.arange(len(harmonics)) ** 2 / len(harmonics)
    total = sum(
        np.cos(2 * np.pi * n * lowest * time + phase) for n, phase in zip(harmonics, phases, strict=True)
    )
    return np.asarray(total / np.abs(total).max())


def _errors(signal: Floats, time_constant: float) -> tuple[float, float]:
    """By Cramér and Rao's bound for one lag, whose level is unknown too."""
    pole = math.exp(-1 / time_constant)
    output = lfilter([0, 1 - pole], [1, -pole], signal)
    by_lag = lfilter([0, 1], [1, -pole], output - signal) * pole / time_constant
    slopes = np.array([output, by_lag, np.ones(len(signal))])
    gain, lag, _ = np.sqrt(np.linalg.inv(slopes @ slopes.T).diagonal()).tolist()
    return gain, lag
