"""Checking whether an input that seems to have gone faint is still what drives the output.

After a burst of interference, or when a sensor's gain is turned down, the input is faint only beside its own
past, and the model would be held for ever. So while the output stays lively, its moves are correlated with the
input's at every lag. A disturbance, such as a second talker, shows no such correlation.
"""

from typing import NamedTuple

import numpy as np

from .....arrays import Floats
from .....numerics.jit import Record, inline, kernel, records
from .....numerics.vectors import add_scaled, fill, put, step_back

ROUND = 1024
"""Samples for one verdict."""
CORRELATED = 0.2
"""Over six standard deviations of a chance correlation."""


class Probe(NamedTuple):
    now: Record
    signals: Record
    """Signal 0 is the output; the inputs follow."""
    moves: Floats
    """A mirrored ring for each input."""
    sums: Floats


def new_probe(inputs: int, delay: int, lags: int) -> Probe:
    now, signals = records(taken=0, position=0), records(inputs + 1, last=0.0, energy=0.0)
    return Probe(now, signals, np.zeros((inputs, 2 * (delay + lags))), np.zeros((inputs, lags)))


def probe_values(inputs: int, delay: int, lags: int) -> int:
    """How many numbers a probe holds."""
    return inputs * (2 * delay + 3 * lags + 2)


@inline
def interrupt(probe: Probe) -> None:
    probe.now[0].taken = 0


@kernel
def listen(probe: Probe, readings: Record) -> bool:
    """Take every signal's `last` reading. Returns whether an input has been found to drive the output."""
    now, lags, length = probe.now[0], probe.sums.shape[1], probe.moves.shape[1] // 2
    now.taken += 1
    now.position = step_back(now.position, probe.moves[0])
    heard = now.taken - length - 1  # The rings fill first.
    output_move, found = readings[0].last - probe.signals[0].last, False
    for index in range(len(readings)):
        signal = probe.signals[index]
        move, signal.last = readings[index].last - signal.last, readings[index].last
        signal.energy = signal.energy + move * move if heard > 0 else 0.0
        if index:
            ring, sums = probe.moves[index - 1], probe.sums[index - 1]
            put(ring, now.position, move)
            if heard > 0:
                add_scaled(sums, output_move, ring[now.position + length - lags :], lags)
            elif heard == 0:
                fill(sums, 0.0)
            if heard == ROUND:
                bar = CORRELATED * np.sqrt(signal.energy) * np.sqrt(probe.signals[0].energy)
                for total in sums:
                    found = found or abs(total) > bar > 0.0
    if heard == ROUND:
        now.taken = length
    return found
