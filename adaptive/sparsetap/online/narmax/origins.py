"""Where the signals are measured from. On a large offset, products of a signal are collinear beyond floating point."""

import numpy as np

from ...arrays import Floats, Values
from ...dictionary.basis import SMALL_OFFSET, moved
from ...numerics.jit import Record
from ...specs import NarmaxSpec

FAR, FAR_LINEAR = 2.0, 300.0
"""Peaks by which a signal may stray from its origin, with products and where only precision is at stake."""
ZERO = 1e-100


def is_centred(spec: NarmaxSpec) -> bool:
    """A fixed penalty is on the user's own monomials, which other origins would change. So they would an envelope."""
    return not spec.complex and (spec.penalty == "auto" or spec.degree == 1)


def of_readings(spec: NarmaxSpec, readings: Values) -> Floats:
    """For the output and the inputs as columns, with NaN for what is missing."""
    origins = np.zeros(spec.inputs + 2)
    for signal, column in enumerate(readings.T if is_centred(spec) else ()):
        if len(known := column[np.isfinite(column)]) and abs(known.mean()) > SMALL_OFFSET * known.std():
            origins[signal] = np.median(known)
    return origins


def following(spec: NarmaxSpec, origins: Floats, ranges: Record) -> Floats:
    """The same origins, but for the signals that have left theirs."""
    origins = origins.copy() * is_centred(spec)
    for signal, (centre, peak) in enumerate(ranges[["centre", "peak"]].tolist() if is_centred(spec) else ()):
        if spec.degree > 1 and abs(centre) < peak:
            origins[signal] = 0.0
        elif abs(centre - origins[signal]) > (FAR if spec.degree > 1 else FAR_LINEAR) * peak > ZERO:
            origins[signal] = centre
    return origins


def restated(spec: NarmaxSpec, gram: Floats, offsets: Floats) -> Floats:
    """The Gram matrix of the signals plus `offsets`, exactly."""
    change, size = np.eye(len(gram)), len(gram) - 1
    places, weights = moved(spec, range(size), offsets)
    change[:size, places], change[size, 0] = weights, offsets[0]
    gram = change @ gram @ change.T
    return np.asarray(0.5 * (gram + gram.T))
