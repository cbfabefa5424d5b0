"""What a dense filter remembers. The lags are cut into partitions at the multiples of `BLOCK`."""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints, Values
from ....numerics.jit import Record, records

BLOCK = 256
"""Samples between updates, and taps in a partition. A shorter block would spend its time in calling transforms."""
BINS = BLOCK + 1
"""Of a real signal. A complex one has `2 * BLOCK`, the negative frequencies last."""
SEGMENT = 32
"""Taps that share a prior variance: enough to estimate it to a quarter, and few enough to mark an onset."""
SEGMENTS = BLOCK // SEGMENT
LOGGED_BLOCKS = 64
"""Blocks whose errors are kept, which is as many as the longest history has."""
MOST_COUPLED = 8
"""Inputs that share a covariance, whose cost grows with the square of their number."""
QUIET = 1e-150
"""A power below this is silence. The ratio of the largest power to it is still finite."""


class DenseState(NamedTuple):
    """Spectra are of `2 * BLOCK` samples, and hold real and imaginary parts in turn. Units are the user's.

    The arrays from `taps` to `input_power` have the input as their first axis.
    """

    scalars: Record  # one for each input, and the first also holds what they have in common
    clock: Record
    taps: Values  # by partition
    path: Floats  # the spectra of the taps
    average: Floats  # their recent average
    variance: Floats  # of a tap, by partition and frequency
    cross: Values  # its covariance with the tap of each earlier member of its group, by member first
    hidden: Floats  # by frequency, how many times the variance is understated, less one
    group: Ints  # by partition, the number of the group that it shares a covariance with; zero if none
    prior: Floats  # the variance of a tap before any data, by partition and segment; zero if not in use
    ceiling: Floats  # the largest prior of each partition
    share: Floats  # each segment's part of its partition's variance
    believed: Floats  # the variances that came with a given model
    inputs: Floats  # a ring of the input's spectra
    input_power: Floats  # by frequency, after the tilt
    error_power: Floats  # likewise
    steady_power: Floats  # the mean of that over longer
    errors: Values  # a ring of blocks of prediction errors
    tail: Values


def allocate(inputs: int, partitions: int, dtype: type) -> DenseState:
    zero, bins, rows = dtype(), 2 * BLOCK if dtype is complex else BINS, (inputs, partitions)
    return DenseState(
        scalars=records(
            inputs,
            # Each input's own.
            noise_ratio=0.0,  # zero for an exact input
            first=0,  # the partitions in use
            stop=1,
            head_start=0,  # the lags in use below BLOCK
            head_stop=0,
            newest=0,  # place in the ring of inputs
            family=0,  # a number shared by inputs that have been coherent since the last fit; zero if none
            centre=zero,  # taken off the input
            energy=0.0,  # the sum of its squared taps
            input_noise=0.0,
            weakest=0.0,  # the input's power at its weakest frequency
            # In common.
            forgetting=0.0,  # zero if learnt
            given=0,  # whether the model is still the one believed
            blocks=0,  # since the last fit in hindsight
            settled=0,  # rows since the start, or since the errors last jumped
            review_at=0,
            fitted=0,  # how many of those rows the last fit had; zero if there has been none since the jump
            level=zero,  # the output when the inputs stay at their centres
            level_variance=0.0,
            last_mean=zero,  # of a block's errors
            mean_error=zero,  # the same, smoothed
            mean_noise=0.0,  # and its variance
            constant=zero,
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
        taps=np.zeros((*rows, BLOCK), dtype),
        path=np.zeros((*rows, 2 * bins)),
        average=np.zeros((*rows, 2 * bins)),
        variance=np.zeros((*rows, bins)),
        cross=np.zeros((inputs, min(inputs, MOST_COUPLED) - 1, partitions, bins), complex),
        hidden=np.zeros((inputs, bins)),
        group=np.zeros(rows, np.int64),
        prior=np.zeros((*rows, SEGMENTS)),
        ceiling=np.zeros(rows),
        share=np.zeros((*rows, SEGMENTS)),
        believed=np.zeros((*rows, BLOCK)),
        inputs=np.zeros((inputs, partitions + 1, 2 * bins)),
        input_power=np.zeros((inputs, bins)),
        error_power=np.zeros(bins),
        steady_power=np.zeros(bins),
        errors=np.zeros((LOGGED_BLOCKS, BLOCK), dtype),
        tail=np.zeros(BLOCK, dtype),
    )
