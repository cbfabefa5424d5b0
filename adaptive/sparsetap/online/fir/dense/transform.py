"""The real Fourier transform of two blocks, for kernels. Calling numpy's takes longer than the transform does.

M. C. Pease, "An adaptation of the fast Fourier transform for parallel processing".

Even and odd samples are the parts of one complex signal of half the length. Every pass over that is the same long
loop of radix 4, which vectorises, and together they leave the bins with their digits reversed.
"""

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats
from ....numerics.jit import kernel
from .state import BINS, BLOCK

Spectra = NDArray[np.complex128]

PASSES, QUARTER = 4, BLOCK // 4
SCRATCH = (2, 2 * BLOCK)
"""The shape of the work space: two signals, each as its real parts and then its imaginary ones."""
PLACE = np.arange(BLOCK, dtype=np.uint64).reshape((4,) * PASSES).T.ravel()
"""Where the passes leave each bin."""
TURN = np.exp(-1j * np.pi * np.arange(BINS) / BLOCK)
"""The spectrum of a delay of one sample."""


def _twiddles(stage: int) -> Floats:
    angles = np.outer((1, 2, 3), np.arange(QUARTER) // 4**stage * 4**stage).ravel() * (-2 * np.pi / BLOCK)
    return np.concatenate((np.cos(angles), np.sin(angles)))


TWIDDLES = np.array([_twiddles(stage) for stage in range(PASSES)])


@kernel
def _pass(x: Floats, into: Floats, turns: Floats) -> None:
    for i in range(QUARTER):
        ar, br, cr, dr = x[i], x[i + QUARTER], x[i + 2 * QUARTER], x[i + 3 * QUARTER]
        ai, bi, ci, di = x[i + BLOCK], x[i + 5 * QUARTER], x[i + 6 * QUARTER], x[i + 7 * QUARTER]
        even, odd = complex(ar + cr, ai + ci), complex(br + dr, bi + di)
        straight, crossed = complex(ar - cr, ai - ci), complex(bi - di, dr - br)
        a = even + odd
        b = (straight + crossed) * complex(turns[i], turns[i + 3 * QUARTER])
        c = (even - odd) * complex(turns[i + QUARTER], turns[i + 4 * QUARTER])
        d = (straight - crossed) * complex(turns[i + 2 * QUARTER], turns[i + 5 * QUARTER])
        j, k = 4 * i, 4 * i + BLOCK
        into[j], into[j + 1], into[j + 2], into[j + 3] = a.real, b.real, c.real, d.real
        into[k], into[k + 1], into[k + 2], into[k + 3] = a.imag, b.imag, c.imag, d.imag


@kernel
def _passes(scratch: Floats) -> None:
    for stage in range(PASSES):
        _pass(scratch[stage % 2], scratch[1 - stage % 2], TWIDDLES[stage])


@kernel
def forward(signal: Floats, spectrum: Spectra, scratch: Floats) -> None:
    """As `numpy.fft.rfft`."""
    real, imag = scratch[0], scratch[0, BLOCK:]
    for i in range(BLOCK):
        real[i], imag[i] = 0.5 * signal[2 * i], 0.5 * signal[2 * i + 1]
    _passes(scratch)
    spectrum[0], spectrum[BLOCK] = 2 * (real[0] + imag[0]), 2 * (real[0] - imag[0])
    for k in range(1, BLOCK // 2 + 1):
        low, high = PLACE[k], PLACE[BLOCK - k]
        even = complex(real[low] + real[high], imag[low] - imag[high])
        odd = complex(imag[low] + imag[high], real[high] - real[low]) * TURN[k]
        spectrum[k], spectrum[BLOCK - k] = even + odd, (even - odd).conjugate()


@kernel
def inverse(spectrum: Spectra, signal: Floats, start: int | np.int64, scratch: Floats) -> None:
    """One block of `numpy.fft.irfft`, from the even sample `start`, which if a literal is compiled anew."""
    # With its real and imaginary parts swapped, the forward transform is the inverse one.
    real, imag, scale = scratch[0, BLOCK:], scratch[0], 0.5 / BLOCK
    real[0], imag[0] = spectrum[0].real + spectrum[BLOCK].real, spectrum[0].real - spectrum[BLOCK].real
    for k in range(1, BLOCK // 2 + 1):
        low, high = spectrum[k], spectrum[BLOCK - k].conjugate()
        even, odd = low + high, (low - high) * TURN[k].conjugate()
        real[k], imag[k] = even.real - odd.imag, even.imag + odd.real
        real[BLOCK - k], imag[BLOCK - k] = even.real + odd.imag, odd.real - even.imag
    _passes(scratch)
    places = PLACE[start // 2 :]
    for i in range(BLOCK // 2):
        signal[2 * i], signal[2 * i + 1] = scale * real[places[i]], scale * imag[places[i]]
