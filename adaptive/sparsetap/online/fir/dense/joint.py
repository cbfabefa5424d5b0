"""The Kalman step of partitions whose inputs are coherent, with a covariance across those inputs at each frequency.

S. Malik and G. Enzner, "Recursive Bayesian control of multichannel acoustic echo cancellation".
R. Kulhavý, "Restricted exponential forgetting in real-time identification".

Such inputs determine some sums of their taps well, and others hardly at all. Any change to the covariance P that
mixed the two would spoil the first with the doubt of the second. So apart from process noise, P changes only by
multiples of g gᴴ, where g is P times the conjugate input, or a column of P.
"""

from typing import NamedTuple

from ....arrays import Floats, Ints
from ....numerics.jit import inline, kernel
from ....numerics.vectors import square
from .state import QUIET
from .transform import Spectra, scaled

ROUNDING = 1e-14
"""The share by which a variance is raised at each change, so that rounding leaves P positive."""


class Links(NamedTuple):
    """The groups of partitions that share a covariance. Its diagonal is the filter's `variance`."""

    inputs: Ints  # by group and member
    partitions: Ints  # likewise
    size: Ints  # by input and partition, the members of its group; zero if it has none
    place: Ints  # likewise, which group that is
    cross: Spectra
    steering: Spectra  # by input and partition: the tilted input, and then g
    alone: Spectra  # likewise, the correction for taps that the other members do not have
    doubt: Floats  # by group, what it adds to the variance of the prediction
    spare: Spectra  # by member


@inline
def _members(links: Links, group: int) -> int:
    return int(links.size[links.inputs[group, 0], links.partitions[group, 0]])


@inline
def keep_input(links: Links, number: int, partition: int, tilted: Spectra) -> None:
    into = links.steering[number, partition]
    for k in range(len(into)):
        into[k] = tilted[k].conjugate()


@kernel
def _multiply(links: Links, group: int, variance: Floats, vectors: Spectra) -> None:
    """Put P times the group's rows of `vectors` in `spare`."""
    inputs, partitions = links.inputs[group], links.partitions[group]
    for a in range(_members(links, group)):
        i, p, into = inputs[a], partitions[a], links.spare[a]
        v, own = variance[i, p], vectors[i, p]
        for k in range(len(v)):
            into[k] = scaled(v[k], own[k])
        for b in range(a):
            cross, other, earlier = links.cross[i, b, p], vectors[inputs[b], partitions[b]], links.spare[b]
            for k in range(len(v)):
                into[k] += cross[k] * other[k]
            for k in range(len(v)):
                earlier[k] += cross[k].conjugate() * own[k]


@kernel
def _downdate(links: Links, group: int, variance: Floats, scale: Floats) -> None:
    """Take `scale` g gᴴ from P, where g is the group's rows of `steering`."""
    inputs, partitions = links.inputs[group], links.partitions[group]
    for a in range(_members(links, group)):
        i, p, part = inputs[a], partitions[a], links.spare[0]
        v, own = variance[i, p], links.steering[i, p]
        for k in range(len(v)):
            part[k] = scaled(scale[k], own[k])
        for k in range(len(v)):
            v[k] = max(v[k] - (part[k] * own[k].conjugate()).real, 0.0) + ROUNDING * v[k]
        for b in range(a):
            cross, other = links.cross[i, b, p], links.steering[inputs[b], partitions[b]]
            for k in range(len(v)):
                cross[k] -= part[k] * other[k].conjugate()


@kernel
def steer(links: Links, variance: Floats, doubt: Floats) -> None:
    """Turn the inputs that were kept into g, and add each group's part to the `doubt` of the prediction."""
    for group in range(len(links.inputs)):
        _multiply(links, group, variance, links.steering)
        shared = links.doubt[group]
        for k in range(len(doubt)):
            shared[k] = 0.0
        for a in range(_members(links, group)):
            x, g = links.steering[links.inputs[group, a], links.partitions[group, a]], links.spare[a]
            for k in range(len(doubt)):
                shared[k] += 0.5 * (x[k].conjugate() * g[k]).real
                x[k] = g[k]
        for k in range(len(doubt)):
            shared[k] = abs(shared[k])
            doubt[k] += shared[k]


@kernel
def correct(links: Links, path: Spectra, variance: Floats, weighted: Spectra) -> float:
    """Replace the pull against input noise, which is in `path`, by the whole correction. Returns its energy."""
    moved = 0.0
    for group in range(len(links.inputs)):
        _multiply(links, group, variance, path)
        for a in range(_members(links, group)):
            i, p = links.inputs[group, a], links.partitions[group, a]
            w, g, pulled = path[i, p], links.steering[i, p], links.spare[a]
            for k in range(len(w)):
                w[k] = g[k] * weighted[k] + pulled[k]
                moved += square(w[k])
    return moved


@kernel
def absorb(
    links: Links, variance: Floats, weight: Floats, seen: float, fading: float, renewal: Floats, scale: Floats
) -> None:
    """Learn and forget in the one direction that the block has excited, which takes the fading of every member."""
    for group in range(len(links.inputs)):
        due, shared, renews = (
            fading * _members(links, group),
            links.doubt[group],
            renewal[links.inputs[group, 0]],
        )
        for k in range(len(weight)):
            gain = shared[k] * weight[k] * seen
            forgotten = min(due / (gain + QUIET), renews[k])
            scale[k] = 0.5 * weight[k] * seen * (1.0 - forgotten) / (1.0 - forgotten * gain)
        _downdate(links, group, variance, scale)


@kernel
def limit(links: Links, variance: Floats, ceiling: Floats, turn: int, scale: Floats) -> None:
    """Bring the variance of the member whose `turn` it is down to its `ceiling`, as measuring its taps would."""
    for group in range(len(links.inputs)):
        inputs, partitions, size = links.inputs[group], links.partitions[group], _members(links, group)
        a = turn % size
        v, top, over = variance[inputs[a], partitions[a]], ceiling[inputs[a], partitions[a]], 0.0
        for k in range(len(v)):
            scale[k] = (1.0 - top / v[k]) / v[k] if v[k] > top else 0.0
            over += scale[k]
        if over == 0:
            continue
        for b in range(size):
            column, later = links.steering[inputs[b], partitions[b]], max(a, b)
            cross = links.cross[inputs[later], min(a, b, size - 2), partitions[later]]
            for k in range(len(v)):
                column[k] = v[k] if b == a else cross[k] if b > a else cross[k].conjugate()
        _downdate(links, group, variance, scale)
