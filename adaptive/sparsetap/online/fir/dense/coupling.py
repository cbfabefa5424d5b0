"""Which inputs are coherent, and the groups of their partitions that therefore share a covariance.

G. C. Carter, C. H. Knapp and A. H. Nuttall, "Estimation of the magnitude-squared coherence function via overlapped
fast Fourier transform processing".

A matrix here has the shape (members, members, bins).
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ....arrays import Floats, Ints, Values, squared
from ....numerics.fourier import signal_of, spectrum_of
from . import joint
from .history import INPUT_ORDER, filtered, whitener
from .state import BLOCK, MOST_COUPLED, QUIET, SEGMENTS, DenseState

COHERENT = 0.25
"""The squared coherence, beyond chance, that couples two inputs. Under it, treating them apart costs about 1 dB."""
BAND = 32
"""Bins over which the coherence is averaged before it is judged."""
PIECES = 4
"""For each input that can be coupled, so that chance does not make the coherence singular."""
FINER = 4
"""Times longer than the filter's are the tapered frames that show how coherent the inputs really are."""
LEAST_PIVOT = 1e-12
"""Of a matrix with a unit diagonal, below which it is taken to be rounding."""


class Group(NamedTuple):
    """Partitions at the same lags. As an index, it takes their rows from an array by input and partition."""

    inputs: Ints
    partitions: Ints


class Coherence(NamedTuple):
    matrix: Values  # the mean of conj(Xᵢ) Xⱼ, scaled to a unit diagonal
    family: Ints  # by input, a number shared by those that are coherent; zero for one that is alone
    independence: Floats  # by input and frequency, the least share of its power that is its own
    efficiency: Floats  # likewise, how much of that share, as a block sees it, is not leakage

    def among(self, inputs: Ints) -> Values:
        return self.matrix[np.ix_(inputs, inputs)]


def coherence_of(u: Values, known: Ints) -> Coherence | None:
    """Of the rows of `u`, if they are several. Inputs that are `known` to be of one family stay so."""
    if len(u) == 1:
        return None
    u = u - u.mean(1, keepdims=True)
    u = np.nan_to_num(u / np.sqrt(squared(u).mean(1, keepdims=True) + QUIET), posinf=0.0, neginf=0.0)
    # One filter for all keeps their phases, and stops the strong frequencies from leaking into the weak.
    whitening = whitener(u.ravel(), INPUT_ORDER)
    white = np.array([filtered(whitening, row) for row in u])
    longest = max(u.shape[1] // (PIECES * min(len(u), MOST_COUPLED)), 1)
    length = min(longest, BLOCK)
    frames = white[:, u.shape[1] % length :].reshape(len(u), -1, length)
    matrix = _matrix(frames, 2 * BLOCK)
    bands = squared(matrix[..., : matrix.shape[2] // BAND * BAND]).reshape(len(u), len(u), -1, BAND).mean(3)
    family = _families(bands.max(2) - 1 / frames.shape[1], known)
    found = Coherence(matrix, family, np.ones(matrix.shape[1:]), np.ones(matrix.shape[1:]))
    for number in set(family) - {0}:
        inputs, length = np.flatnonzero(family == number), min(longest, FINER * 2 * BLOCK)
        frames = sliding_window_view(white[inputs], length, 1)[:, :: max(length // 2, 1)]
        fine = _matrix(frames * np.hanning(length + 2)[1:-1], FINER * 2 * BLOCK)
        chance = frames.shape[1] / max(frames.shape[1] - len(inputs), 1)
        real = uniform_filter1d(inverted(fine).diagonal().T.real, FINER * BAND)[:, ::FINER] / chance
        seeming = uniform_filter1d(inverted(found.among(inputs)).diagonal().T.real, BAND)
        found.efficiency[inputs] = np.clip(seeming / real, LEAST_PIVOT, 1)
        least = uniform_filter1d(np.linalg.eigvalsh(found.among(inputs).T)[:, 0], BAND).clip(0)
        found.independence[inputs] = least * found.efficiency[inputs].min(0)
    return found


def _matrix(frames: Values, size: int) -> Values:
    """The coherence of `frames`, which are by input, frame and sample."""
    spectra = spectrum_of(frames, size).transpose(2, 0, 1)
    spectra = np.ascontiguousarray(spectra / np.sqrt(squared(spectra).sum(2, keepdims=True) + QUIET))
    matrix = (spectra.conj() @ spectra.transpose(0, 2, 1)).transpose(1, 2, 0)
    matrix[np.diag_indices(len(frames))] = 1.0
    return np.asarray(matrix)


def _families(strength: Floats, known: Ints) -> Ints:
    """Join the most coherent inputs first, as long as no family has more than `MOST_COUPLED`."""
    family = np.where(known > 0, known, 1 + np.arange(len(known)))
    pairs = np.argwhere(np.tril(strength, -1) > COHERENT)
    for pair in pairs[np.argsort(-strength[tuple(pairs.T)], kind="stable")]:
        joined = (family[:, None] == family[pair]).any(1)
        if joined.sum() <= MOST_COUPLED:
            family[joined] = 1 + joined.argmax()
    return np.where(np.bincount(family)[family] > 1, family, 0)


def find_groups(family: Ints, origins: Ints, ceiling: Floats) -> list[Group]:
    """The partitions in use of each family that lie at the same lags."""
    found = defaultdict(list)
    for i, p in np.argwhere((ceiling > 0) & (family > 0)[:, None]):
        found[family[i], origins[i] + p * BLOCK].append((i, p))
    return [Group(*np.array(rows).T) for rows in found.values() if len(rows) > 1]


def groups_of(state: DenseState) -> list[Group]:
    return [Group(*np.nonzero(state.group == number)) for number in range(1, state.group.max() + 1)]


def fringe_of(allowed: Floats, groups: list[Group]) -> Floats:
    """One for each tap that is a candidate, but not for all of its group. Both are by input, partition and tap.

    The others cannot cancel its errors, so it must learn at the rate that it would have alone.
    """
    fringe = np.zeros(allowed.shape)
    for group in groups:
        fringe[group] = allowed[group] - allowed[group].min(0)
    return fringe


def mend_fringe(path: Values, alone: Values, rows: Group, fringe: Floats, like: Values) -> None:
    """In these `rows` of the correction `path`, give the taps in the `fringe` the correction `alone`."""
    change = signal_of(alone[rows] - path[rows], 2 * BLOCK, like)[:, :BLOCK]
    path[rows] += spectrum_of(change * fringe, 2 * BLOCK)


def covariance_of(state: DenseState, group: Group) -> Values:
    size = len(group.inputs)
    matrix = np.zeros((size, size, state.variance.shape[2]), complex)
    for a, (i, p) in enumerate(zip(*group, strict=True)):
        matrix[a, a], matrix[a, :a] = state.variance[i, p], state.cross[i, :a, p]
        matrix[:a, a] = matrix[a, :a].conj()
    return matrix


def set_covariance(state: DenseState, group: Group, matrix: Values) -> None:
    for a, (i, p) in enumerate(zip(*group, strict=True)):
        state.variance[i, p], state.cross[i, :a, p] = matrix[a, a].real, matrix[a, :a]


def regroup(state: DenseState, groups: list[Group]) -> None:
    """Partitions that were in one group, and still are, keep their covariance."""
    pairs = {}
    for group in groups_of(state):
        for a, (i, p) in enumerate(zip(*group, strict=True)):
            pairs.update({(i, p, j): state.cross[i, b, p].copy() for b, j in enumerate(group.inputs[:a])})
            state.cross[i, :, p] = state.group[i, p] = 0
    for number, group in enumerate(groups, 1):
        state.group[group] = number
        for a, (i, p) in enumerate(zip(*group, strict=True)):
            for b, j in enumerate(group.inputs[:a]):
                state.cross[i, b, p] = pairs.get((i, p, j), 0.0)


def follow_priors(state: DenseState, coherence: Coherence | None, origins: Ints) -> list[Group]:
    """Bring the ceilings and the groups up to date, and return the groups."""
    state.ceiling[:] = state.prior.max(2)
    if not coherence:
        return []
    state.scalars["family"] = coherence.family
    groups = find_groups(coherence.family, origins, state.ceiling)
    regroup(state, groups)
    share_support(state.prior, groups)
    return groups


def links_of(state: DenseState) -> joint.Links | None:
    """The groups as the kernels take them."""
    if not (groups := groups_of(state)):
        return None
    inputs, partitions = np.zeros((2, len(groups), MOST_COUPLED), np.int64)
    size, bins = np.zeros_like(state.group), state.variance.shape[2]
    for number, group in enumerate(groups):
        size[group] = count = len(group.inputs)
        inputs[number, :count], partitions[number, :count] = group
    steering, alone = np.zeros((2, *state.variance.shape), complex)
    doubt = np.zeros((len(groups), bins))
    spare = np.zeros((MOST_COUPLED, bins), complex)
    return joint.Links(inputs, partitions, size, state.group - 1, state.cross, steering, alone, doubt, spare)


def inverted(matrix: Values) -> Values:
    """The inverse of a positive matrix, by Gauss-Jordan elimination of all the bins at once. It may be singular."""
    scale = 1 / np.sqrt(matrix.diagonal().T.real + QUIET**2)
    matrix = matrix * scale * scale[:, None]
    for a in range(len(matrix)):
        pivot = 1 / np.maximum(matrix[a, a].real, LEAST_PIVOT)
        row, column = matrix[a] * pivot, matrix[:, a].copy()
        matrix -= column[:, None] * row
        matrix[a], matrix[:, a], matrix[a, a] = row, -column * pivot, pivot
    return np.asarray(matrix * scale * scale[:, None])


def posterior(prior: Floats, information: Floats, coherence: Values) -> Values:
    """The covariance of a group's taps, from each member's `prior` and the `information` it would have alone."""
    root, spread = np.sqrt(prior[:, None] * information), np.sqrt(prior)[:, None]
    precision = (
        np.eye(len(prior))[..., None] * (1 + 10 * LEAST_PIVOT * root**2) + coherence * root * root[:, None]
    )
    return np.asarray(inverted(precision) * spread * spread[:, None])


def conditional(state: DenseState) -> tuple[Values, Floats]:
    """Each partition's spectrum and variance, as they would be if the rest of its group were known to be zero."""
    path, variance = state.path.view(complex).copy(), state.variance.copy()
    for group in groups_of(state):
        precision = inverted(covariance_of(state, group))
        variance[group] = own = 1 / precision.diagonal().T.real
        path[group] = (precision * own[:, None] * path[group]).sum(1)
    return path, variance


def share_support(prior: Floats, groups: list[Group]) -> None:
    """Give the members of a group the same segments, since the errors of one's taps are cancelled by the others'."""
    for group in groups:
        rows = prior[group]
        least = np.where(rows > 0, rows, rows.max(1, keepdims=True)).min(1, keepdims=True)
        prior[group] = np.where(rows > 0, rows, least * rows.any(0))


def lent(prior: Floats, family: Ints, origins: Ints) -> Floats:
    """The largest `prior` of each family, lag by lag. What one input seems to do may be another's doing."""
    rows = prior.reshape(len(prior), -1, SEGMENTS).copy()
    for group in find_groups(family, origins, np.ones(rows.shape[:2])):
        rows[group] = rows[group].max(0)
    return rows.reshape(prior.shape)
