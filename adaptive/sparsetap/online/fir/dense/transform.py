"""The Fourier transform of two blocks, for kernels. Calling numpy's takes longer than the transform does.

M. C. Pease, "An adaptation of the fast Fourier transform for parallel processing".

Even and odd samples of a real signal are the parts of one complex signal of half the length, and those of a complex
signal make two. Every pass over such a half is the same long loop of radix 4, which vectorises, and together they
leave the bins with their digits reversed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import NDArray

from ....arrays import Floats, Value, Values
from ....numerics.jit import inline, kernel
from .state import BINS, BLOCK

Spectra = NDArray[np.complex128]

PASSES, QUARTER = 4, BLOCK // 4
SCRATCH = (2, 2 * BLOCK)
"""The shape of the work space: two signals, each as its real parts and then its imaginary ones."""
PLACE = np.arange(BLOCK, dtype=np.uint64).reshape((4,) * PASSES).T.ravel()
"""Where the passes leave each bin."""
FREQUENCY = np.pi * np.r_[:BINS, 1 - BLOCK : 0] / BLOCK
"""Of each bin, in radians a sample."""
TURN = np.exp(-1j * FREQUENCY)
"""The spectrum of a delay of one sample."""


@inline
def scaled(scale: float, value: complex) -> complex:
    """Their product, in two multiplications where numba would take four."""
    return complex(scale * value.real, scale * value.imag)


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
def real_forward(signal: Floats, spectrum: Spectra, scratch: Floats) -> None:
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
def real_inverse(signal: Floats, spectrum: Spectra, start: int | np.int64, scratch: Floats) -> None:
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


@kernel
def complex_forward(signal: Spectra, spectrum: Spectra, scratch: Floats) -> None:
    """As `numpy.fft.fft`."""
    real, imag = scratch[0], scratch[0, BLOCK:]
    for half in range(2):
        source, into = signal[half:], spectrum[half * BLOCK :]
        for i in range(BLOCK):
            real[i], imag[i] = source[2 * i].real, source[2 * i].imag
        _passes(scratch)
        for k in range(BLOCK):
            into[k] = complex(real[PLACE[k]], imag[PLACE[k]])
    for k in range(BLOCK):
        even, odd = spectrum[k], spectrum[BLOCK + k] * TURN[k]
        spectrum[k], spectrum[BLOCK + k] = even + odd, even - odd


@kernel
def complex_inverse(signal: Spectra, spectrum: Spectra, start: int | np.int64, scratch: Floats) -> None:
    """One block of `numpy.fft.ifft`, from the even sample `start`."""
    real, imag, scale = scratch[0, BLOCK:], scratch[0], 0.5 / BLOCK
    places = PLACE[start // 2 :]
    for half in range(2):
        for k in range(BLOCK):
            low, high = spectrum[k], spectrum[BLOCK + k]
            value = (low - high) * TURN[k].conjugate() if half else low + high
            real[k], imag[k] = value.real, value.imag
        _passes(scratch)
        into = signal[half:]
        for i in range(BLOCK // 2):
            into[2 * i] = complex(scale * real[places[i]], scale * imag[places[i]])


@inline
def _real_part(like: float, value: complex) -> float:
    return value.real


@inline
def _whole(like: complex, value: complex) -> complex:
    return value


@inline
def _half_count(like: float) -> int:
    return BINS


@inline
def _whole_count(like: complex) -> int:
    return 2 * BLOCK


def _either(for_real: Callable[..., Any], for_complex: Callable[..., Any]) -> Callable[..., Any]:
    """The function that suits the type of its first argument. A kernel compiles only that one."""

    def call(*arguments: Value | Values) -> Any:
        return (for_complex if np.iscomplexobj(arguments[0]) else for_real)(*arguments)

    def choose(*arguments: Any) -> Any:
        kind = getattr(arguments[0], "dtype", arguments[0])
        chosen = for_complex if isinstance(kind, types.Complex) else for_real

        def compiled(*arguments: Any) -> Any:
            return chosen(*arguments)

        return compiled

    overload(call, jit_options={"forceinline": True, "_nrt": False})(choose)
    return call


forward, inverse = _either(real_forward, complex_forward), _either(real_inverse, complex_inverse)
bins_of = _either(_half_count, _whole_count)
"""The length of a spectrum of signals like this value, as a constant that loops can be unrolled by."""
as_like = _either(_real_part, _whole)
"""The second value, as real or complex as the first."""
