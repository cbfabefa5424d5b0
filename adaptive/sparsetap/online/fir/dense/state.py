"""What a dense filter remembers. The lags are cut into partitions at the multiples of `BLOCK`."""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....numerics.jit import Record, records

BLOCK = 256
"""Samples between updates, and taps in a partition. A shorter block would spend its time in calling transforms."""
BINS = BLOCK + 1
SEGMENT = 32
"""Taps that share a prior variance: enough to estimate it to a quarter, and few enough to mark an onset."""
SEGMENTS = BLOCK // SEGMENT
LOGGED_BLOCKS = 64
"""Blocks whose errors are kept, which is as many as the longest history has."""
QUIET = 1e-150
"""A power below this is silence. The ratio of the largest power to it is still finite."""


class DenseState(NamedTuple):
    """Spectra are of `2 * BLOCK` samples, and hold real and imaginary parts in turn. Units are the user's."""

    scalars: Record
    clock: Record
    taps: Floats  # by partition
    path: Floats  # the spectra of the taps
    average: Floats  # their recent average
    variance: Floats  # of a tap, by partition and frequency
    prior: Floats  # the variance of a tap before any data, by partition and segment; zero if not in use
    ceiling: Floats  # the largest prior of each partition
    share: Floats  # each segment's part of its partition's variance
    believed: Floats  # the variances that came with a given model
    inputs: Floats  # a ring of the input's spectra
    input_power: Floats  # by frequency, after the tilt
    error_power: Floats  # likewise
    steady_power: Floats  # the mean of that over longer
    errors: Floats  # a ring of blocks of prediction errors
    tail: Floats


def allocate(partitions: int) -> DenseState:
    return DenseState(
        scalars=records(
            forgetting=0.0,  # zero if learnt
            noise_ratio=0.0,  # zero for an exact input
            first=0,  # the partitions in use
            stop=1,
            head_start=0,  # the lags in use below BLOCK
            head_stop=0,
            given=0,  # whether the model is still the one believed
            given_start=0,  # and where its taps lie
            given_stop=0,
            newest=0,  # place in the ring of inputs
            blocks=0,  # since the last fit in hindsight
            settled=0,  # rows since the start, or since the errors last jumped
            review_at=0,
            fitted=0,  # how many of those rows the last fit had; zero if there has been none since the jump
            provisional=0,  # whether no fit has yet been tried on a full history
            centre=0.0,  # taken off the input
            level=0.0,  # the output when the input stays at its centre
            level_variance=0.0,
            last_mean=0.0,  # of a block's errors
            mean_error=0.0,  # the same, smoothed
            mean_noise=0.0,  # and its variance
            constant=0.0,
            input_noise=0.0,
            weakest=0.0,  # the input's power at its weakest frequency
            tilt=0.0,  # the correlation of neighbouring errors
            lagged_error=0.0,  # the sums that give it
            squared_error=0.0,
            usual_error=0.0,  # mean squares
            usual_output=0.0,
            process_noise=0.0,  # the share of the response's power that changes in a block
            gain=0.0,  # the share of an error in the taps that a block corrects, averaged
        ),
        clock=records(
            offset=0.0,  # samples by which the response is later than the taps
            rate=0.0,  # samples a block
            offset_variance=0.0,
            covariance=0.0,
            rate_variance=0.0,
            misfit=0.0,  # the squared surprises over what they should be
            drift=0.0,  # samples a sample, if significant
        ),
        taps=np.zeros((partitions, BLOCK)),
        path=np.zeros((partitions, 2 * BINS)),
        average=np.zeros((partitions, 2 * BINS)),
        variance=np.zeros((partitions, BINS)),
        prior=np.zeros((partitions, SEGMENTS)),
        ceiling=np.zeros(partitions),
        share=np.zeros((partitions, SEGMENTS)),
        believed=np.zeros((partitions, BLOCK)),
        inputs=np.zeros((partitions + 1, 2 * BINS)),
        input_power=np.zeros(BINS),
        error_power=np.zeros(BINS),
        steady_power=np.zeros(BINS),
        errors=np.zeros((LOGGED_BLOCKS, BLOCK)),
        tail=np.zeros(BLOCK),
    )
