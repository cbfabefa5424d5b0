"""Exponentially weighted sums of products of a delay line, in O(N) a sample.

For a delay line, Φij today is the autocorrelation at lag |i − j| as it stood min(i, j) samples ago. One row of
autocorrelations is therefore brought up to date once a block, and the last few rows are kept. Any Φij is then
a stored value and a short dot product for the samples since.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....numerics.jit import Record, inline, kernel, records
from ....numerics.vectors import TINY, assign, fill, put, step_back


class Lagged(NamedTuple):
    now: Record
    line: Floats
    """Mirrored ring of inputs."""
    totals: Floats
    """Mirrored ring of the weighted sum of inputs, as it stood at each of those times."""
    outputs: Floats
    """This block's outputs, newest first from the end of the block."""
    rows: Floats
    """Ring of autocorrelation rows, one a block."""
    cross: Floats
    """ψ at the end of the last block."""


def block_size(taps: int) -> int:
    """Longer blocks store fewer rows, but make each product dearer."""
    return min(128, max(16, taps // 256 * 16))


def new_lagged(taps: int) -> Lagged:
    block = block_size(taps)
    now = records(position=0, phase=0, row=0, weight=0.0, weight2=0.0, output_sum=0.0, output_energy=0.0)
    ring = 2 * (taps + block)
    rows = np.zeros((taps // block + 3, taps))
    return Lagged(now, np.zeros(ring), np.zeros(ring), np.zeros(block), rows, np.zeros(taps))


@inline
def absorb(sums: Lagged, u: float, y: float, forgetting: float) -> None:
    """Take in one sample. `close_block` is due when the phase reaches the block size."""
    now = sums.now[0]
    total = forgetting * sums.totals[now.position] + u
    now.position = step_back(now.position, sums.line)
    put(sums.line, now.position, u)
    put(sums.totals, now.position, total)
    now.phase += 1
    sums.outputs[len(sums.outputs) - now.phase] = y
    now.weight = forgetting * now.weight + 1.0
    now.weight2 = forgetting * forgetting * now.weight2 + 1.0
    now.output_sum = forgetting * now.output_sum + y
    now.output_energy = forgetting * now.output_energy + y * y


@inline
def correlate(target: Floats, line: Floats, values: Floats, powers: Floats, block: int) -> None:
    """Add the weighted products of a block of `values` with the line at every lag, eight samples a pass."""
    for k in range(0, block, 8):
        v, p, past = values[k:], powers[k:], line[k:]
        a, b, c, d = v[0] * p[0], v[1] * p[1], v[2] * p[2], v[3] * p[3]
        e, f, g, h = v[4] * p[4], v[5] * p[5], v[6] * p[6], v[7] * p[7]
        for i in range(len(target)):
            first = a * past[i] + b * past[i + 1] + c * past[i + 2] + d * past[i + 3]
            target[i] += first + e * past[i + 4] + f * past[i + 5] + g * past[i + 6] + h * past[i + 7]


@inline
def decay(target: Floats, scale: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = scale * source[i] if abs(source[i]) > TINY else 0.0


@kernel
def close_block(sums: Lagged, powers: Floats) -> None:
    """Bring the autocorrelation row and ψ up to date. `powers[k]` is λᵏ."""
    now, block = sums.now[0], len(sums.outputs)
    line, previous = sums.line[now.position :], sums.rows[now.row]
    now.row = (now.row + 1) % len(sums.rows)
    now.phase = 0
    decay(sums.rows[now.row], powers[block], previous)
    correlate(sums.rows[now.row], line, line, powers, block)
    decay(sums.cross, powers[block], sums.cross)
    correlate(sums.cross, line, sums.outputs, powers, block)
    if now.output_energy < TINY:
        now.output_energy = now.output_sum = 0.0
    if abs(sums.totals[now.position]) < TINY:
        put(sums.totals, now.position, 0.0)


@inline
def _weighted_dot(powers: Floats, a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += powers[k] * a[k] * b[k]
    return total


@inline
def product(sums: Lagged, powers: Floats, i: int, j: int) -> float:
    """Φij: the weighted sum of the products of taps i and j."""
    now, block = sums.now[0], len(sums.outputs)
    near, far = min(i, j), max(i, j)
    back = max(near - now.phase + block - 1, 0) // block
    since = back * block + now.phase - near
    row = now.row - back + (len(sums.rows) if back > now.row else 0)
    line = sums.line[now.position :]
    return float(
        powers[since] * sums.rows[row, far - near] + _weighted_dot(powers, line[near:], line[far:], since)
    )


@inline
def output_product(sums: Lagged, powers: Floats, i: int) -> float:
    """ψi: the weighted sum of the products of tap i and the output."""
    now = sums.now[0]
    outputs, line = sums.outputs[len(sums.outputs) - now.phase :], sums.line[now.position + i :]
    return float(powers[now.phase] * sums.cross[i] + _weighted_dot(powers, outputs, line, now.phase))


@inline
def total(sums: Lagged, i: int) -> float:
    """The weighted sum of tap i."""
    return float(sums.totals[sums.now[0].position + i])


@kernel
def copy(target: Lagged, source: Lagged, scale: float) -> None:
    """Make `target` a copy of `source` (scale 1) or empty (scale 0), at the end of a block."""
    assign(target.line, scale, source.line, len(source.line))
    assign(target.totals, scale, source.totals, len(source.totals))
    assign(target.cross, scale, source.cross, len(source.cross))
    fill(target.outputs, 0.0)
    for row in range(len(source.rows)):
        assign(target.rows[row], scale, source.rows[row], len(source.cross))
    to, now = target.now[0], source.now[0]
    to.position, to.row, to.phase = now.position, now.row, 0
    to.weight, to.weight2 = scale * now.weight, scale * now.weight2
    to.output_sum, to.output_energy = scale * now.output_sum, scale * now.output_energy
