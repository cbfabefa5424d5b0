"""Textbook filters, compiled as well as ours, to measure against."""

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

HELD = 256
"""Samples for which taps are held, which is the block of the frequency-domain filters."""


@numba.njit(fastmath=True, cache=True)
def nlms(u, y, taps, step=0.5, floor=1e-6):
    """Normalised LMS with a running input power. Returns the predictions and the final taps."""
    padded = np.concatenate((np.zeros(taps), u))
    reverse, predicted, power = np.zeros(taps), np.zeros(len(y)), 0.0
    for k in range(len(y)):
        line = padded[k + 1 : k + 1 + taps]
        power += u[k] ** 2 - padded[k] ** 2
        total = 0.0
        for i in range(taps):
            total += reverse[i] * line[i]
        predicted[k] = total
        push = step * (y[k] - total) / (abs(power) + floor)
        for i in range(taps):
            reverse[i] += push * line[i]
    return predicted, reverse[::-1].copy()


@numba.njit(fastmath=True, cache=True)
def held_nlms(u, y, taps, step, floor):
    """The predictions of NLMS's taps as they stood at the start of each block."""
    padded = np.concatenate((np.zeros(taps), u))
    reverse, held, predicted = np.zeros(taps), np.zeros(taps), np.zeros(len(y))
    for k in range(len(y)):
        if k % HELD == 0:
            held[:] = reverse
        line, live, kept, power = padded[k + 1 : k + 1 + taps], 0.0, 0.0, floor
        for i in range(taps):
            live += reverse[i] * line[i]
            kept += held[i] * line[i]
            power += line[i] * line[i]
        predicted[k], push = kept, step * (y[k] - live) / power
        for i in range(taps):
            reverse[i] += push * line[i]
    return predicted


@numba.njit(fastmath=True, cache=True)
def _echo_spectrum(inputs, path):
    total = np.zeros(HELD + 1, np.complex128)
    for p in range(len(path)):
        for k in range(HELD + 1):
            total[k] += inputs[p, k] * path[p, k]
    return total


@numba.njit(fastmath=True, cache=True)
def _kalman_step(inputs, error, path, variance, noise, persistence):
    """The unconstrained change of `path`. Brings `variance` and `noise` up to date."""
    noise += 0.2 * (error.real**2 + error.imag**2 - noise)
    expected, step = 2 * noise + 1e-8, np.empty_like(path)
    for p in range(len(path)):
        for k in range(HELD + 1):
            expected[k] += variance[p, k] * (inputs[p, k].real ** 2 + inputs[p, k].imag ** 2)
    weight, kept = 1 / expected, persistence**2
    for p in range(len(path)):
        for k in range(HELD + 1):
            x, w, gain = inputs[p, k], path[p, k], variance[p, k] * weight[k]
            step[p, k] = gain * x.conjugate() * error[k]
            variance[p, k] *= kept * (1 - 0.5 * gain * (x.real**2 + x.imag**2))
            variance[p, k] += (1 - kept) * (w.real**2 + w.imag**2)
    return step


def kalman(u, y, taps, persistence):
    """The predictions of Kuech, Mabande and Enzner's partitioned Kalman filter, for signals of whole blocks.

    They come a block late, and the signals' powers are known to it in advance.
    """
    partitions, scale = -(-taps // HELD), y.std()
    frames = sliding_window_view(np.pad(u / u.std(), (partitions * HELD, 0)), 2 * HELD)[::HELD]
    newest_first, blocks = np.fft.rfft(frames[::-1]), y.reshape(-1, HELD) / scale
    path, variance = np.zeros((partitions, HELD + 1), complex), np.ones((partitions, HELD + 1))
    noise, error, predicted = np.zeros(HELD + 1), np.zeros(2 * HELD), np.empty_like(blocks)
    for k, block in enumerate(blocks):
        inputs = newest_first[len(blocks) - 1 - k :][:partitions]
        predicted[k] = np.fft.irfft(_echo_spectrum(inputs, path))[HELD:]
        error[HELD:] = block - predicted[k]
        step = np.fft.irfft(_kalman_step(inputs, np.fft.rfft(error), path, variance, noise, persistence))
        step[:, HELD:] = 0.0
        path += np.fft.rfft(step)
    return scale * predicted.ravel()


@numba.njit(fastmath={"reassoc", "contract"}, cache=True)
def rls(rows, y, forgetting):
    """Dense recursive least squares on the given regressors. Returns the predictions and the final weights."""
    size = rows.shape[1]
    covariance, weights, lever, predicted = (
        1e4 * np.eye(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(len(y)),
    )
    for k, regressors in enumerate(rows):
        lever[:] = 0.0
        for i in range(size):
            for j in range(size):
                lever[j] += covariance[i, j] * regressors[i]
        predicted[k] = (weights * regressors).sum()
        share, growth = 1 / (forgetting + (lever * regressors).sum()), 1 / forgetting
        for i in range(size):
            weights[i] += share * (y[k] - predicted[k]) * lever[i]
        lever *= np.sqrt(abs(share))
        for i in range(size):
            for j in range(size):
                covariance[i, j] = growth * (covariance[i, j] - lever[i] * lever[j])
    return predicted, weights
