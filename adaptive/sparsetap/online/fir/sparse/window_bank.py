"""Learning the window: a bank of cheap filters on the active taps, one for each length, says which predicts best.

They share the estimator's factor of the input's moments, so each costs one pass over the taps. Each is judged
against the one in use by a cumulative sum of log likelihood. Its errors are first whitened like the noise, or a
short window would win by chasing coloured noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Values
from ....numerics import cholesky
from ....numerics.jit import Record, inline, records
from ....numerics.vectors import TINY, add_scaled, square
from ...engine import LONGEST_WINDOW
from ..history import History
from .tracking import ORDER, Sparse

WINDOWS = np.append(6.0 * 2.25 ** np.arange(15), LONGEST_WINDOW)
"""The best window is within a factor of 1.5 of one of these, which costs 0.35 dB at most."""
COUNT = len(WINDOWS)
SHORTER, LONGER = 20.0, 4.0
"""The evidence needed to move. A shorter window throws knowledge away, so chance must hardly ever choose it.

A longer one needs this for each step, since a wandering system now and then passes where a stale filter stands.
"""
EXPLAINED = 0.2
"""The share of implausible errors that a shorter window may leave."""
LARGEST_STEP = 3.0
"""One sample cannot give more evidence than this."""
RECENT = 6.0
"""Samples over which each filter's error variance is measured."""
LONG = 3000.0
"""A window past which the bank may skip rows."""
GOLDEN = 0x9E3779B9
"""Multiples of it pick rows evenly, but in step with no period of the input."""


class Scratch(NamedTuple):
    gain: Values
    errors: Values
    judged: Values


class Bank(NamedTuple):
    now: Record
    coef: Values
    """One row for each active tap, then the constant; one column a window. Inputs are measured from `origin`."""
    origin: Values
    variance: Floats
    score: Floats
    scratch: Scratch


def new_bank(room: int, dtype: type[Any]) -> Bank:
    now, coef = records(chosen=COUNT - 1, age=0.0), np.zeros((room + 1, COUNT), dtype)
    scratch = Scratch(np.zeros(room + 1, dtype), np.zeros(COUNT, dtype), np.zeros(COUNT, dtype))
    return Bank(now, coef, np.zeros(room, dtype), np.zeros(COUNT), np.zeros(COUNT), scratch)


def restart(bank: Bank, sparse: Sparse, coef: Values) -> None:
    """Start every filter from `coef`. What was evidence for a short window may have been a missing tap."""
    now = sparse.now[0]
    bank.coef[:], bank.score[:], bank.now["chosen"] = 0.0, 0.0, COUNT - 1
    bank.origin[: len(coef)], bank.origin[len(coef) :] = sparse.mean[: len(coef)], 0.0
    bank.now["age"] = now["weight"] + now["fading"] * now["prior_weight"]
    bank.variance[:] = now["rss"] / max(now["weight"], 1.0)
    align(bank, sparse, coef, np.ones(COUNT, bool))


def align(bank: Bank, sparse: Sparse, coef: Values, which: Flags) -> None:
    """Give some filters the taps `coef`, and the estimator's prediction at the mean input."""
    count, means = len(coef), sparse.mean[: len(coef)]
    constant = (
        sparse.now["constant"][0] + means @ (sparse.taps.coef[:count] - coef) + bank.origin[:count] @ coef
    )
    bank.coef[: count + 1, which] = np.append(coef, constant)[:, None]


@inline
def compare(bank: Bank, sparse: Sparse, history: History, newest: int, weight: float, calm: bool) -> None:
    """Judge and move each filter by the row that was just predicted. Asks for the engine if another should serve."""
    now = bank.now[0]
    now.age += weight
    # Under a long window and calm errors, a share of the rows is enough. At a matching rate, the best is the same.
    memory = min(sparse.now[0].window, now.age) * calm
    share = 1.0 if memory < LONG else 0.25 if memory < 8 * LONG else 0.0625
    if sparse.now[0].count and weight > 0.0 and history.now[0].clock * GOLDEN % 2**32 < share * 2**32:
        _compare(bank, sparse, history, newest, weight, math.sqrt(share))


@inline
def _compare(bank: Bank, sparse: Sparse, history: History, newest: int, weight: float, scale: float) -> None:
    now, count, row = bank.now[0], sparse.now[0].count, sparse.scratch.row
    gain, errors, judged = bank.scratch
    rows = history.now[0].rows
    order = sparse.now[0].order if rows >= ORDER else 0
    output, one = history.outputs[rows], 1.0
    for lag in range(order):
        output, one = (
            output + sparse.whitener[lag] * history.outputs[rows - lag - 1],
            one + sparse.whitener[lag],
        )
    raw, constant = history.outputs[rows], bank.coef[count]
    for j in range(len(errors)):
        errors[j], judged[j] = raw - constant[j], output - one * constant[j]
    for i in range(count):
        value = white = row[i] - bank.origin[i]
        for lag in range(order):
            earlier = history.inputs[sparse.derived.source[i], newest - sparse.derived.lag[i] - lag - 1]
            white += sparse.whitener[lag] * (earlier - bank.origin[i])
        coef = bank.coef[i]
        for j in range(len(errors)):
            errors[j], judged[j] = errors[j] - coef[j] * value, judged[j] - coef[j] * white
        sparse.scratch.column[i], gain[i] = (row[i] - sparse.mean[i]).conjugate(), 0.0

    # Newton's direction for one sample's weight, and the sample's leverage.
    total = sparse.now[0].weight + sparse.now[0].fading * sparse.now[0].prior_weight
    leverage = 1.0 + total * cholesky.project(sparse.root, count, sparse.scratch.column, sparse.scratch.parts)
    cholesky.combine(sparse.root, count, sparse.scratch.parts, total, gain)
    gain[count] = 1.0
    for i in range(count):
        gain[count] -= gain[i] * (sparse.mean[i] - bank.origin[i])

    chosen, age, ready = now.chosen, now.age, False
    power, variance = square(judged[chosen]), bank.variance[chosen]
    # Implausible errors may be a talker, whom a short window can partly chase. It must then explain most of them.
    doubted = max(weight, EXPLAINED) * power
    for j in range(len(errors)):
        own, recent = square(judged[j]), bank.variance[j]
        evidence = 0.5 * ((doubted if j < chosen else power) - own) / (min(variance, recent) + TINY)
        score = bank.score[j] = max(bank.score[j] + min(max(evidence, -LARGEST_STEP), LARGEST_STEP), 0.0)
        bank.variance[j] = recent + (own + TINY - recent) * (1.0 / RECENT)
        ready |= score > (SHORTER if j < chosen else LONGER * (j - chosen))
    for j in range(len(errors)):
        # Shorter windows take implausible errors at face value: they are there to find out if those are a change.
        share = 1.0 if j < chosen else weight
        errors[j] *= share / (max(scale * min(WINDOWS[j], age), count) - 1.0 + share * leverage)
    for i in range(count + 1):
        add_scaled(bank.coef[i], gain[i], errors, len(errors))
    sparse.now[0].needs_engine |= ready


def choose(bank: Bank) -> int | None:
    """The window that has earned its turn, if any has."""
    steps = np.arange(COUNT) - bank.now["chosen"][0]
    bars = np.where(steps < 0, SHORTER, LONGER * steps)
    if not (earned := bank.score > bars).any():
        return None
    best = int((bank.score * earned).argmax())
    bank.score[:] = 0.0
    return best
