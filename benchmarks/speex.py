"""Speex's echo canceller, from the system's libspeexdsp.

J.-M. Valin, "On adjusting the learning rate in frequency domain echo cancellation with double-talk".
"""

import ctypes
import ctypes.util

import numba
import numpy as np
from scipy.signal import lfilter

SET_SAMPLING_RATE = 24
RATE = 16_000
NOTCH_RADIUS = 0.982
"""Of the filter by which Speex takes the offset out of the microphone's signal, at that rate."""
PEAK = 16_000
"""Speex takes 16-bit samples, and stops adapting when they come near saturation."""


def load():
    """The library, or None if it is not installed."""
    try:
        library = ctypes.CDLL(ctypes.util.find_library("speexdsp") or "libspeexdsp.so.1")
    except OSError:
        print("(left out: Speex, because libspeexdsp is not installed)")
        return None
    pointer, number = ctypes.c_void_p, ctypes.c_int
    for name, result, arguments in (
        ("state_init", pointer, [number, number]),
        ("ctl", number, [pointer, number, pointer]),
        ("cancellation", None, [pointer] * 4),
        ("state_destroy", None, [pointer]),
    ):
        function = getattr(library, f"speex_echo_{name}")
        function.restype, function.argtypes = result, arguments
    return library


def notched(signal):
    """`signal` as Speex would return it if it cancelled nothing."""
    radius = NOTCH_RADIUS
    poles = [1, -2 * radius, radius**2 + 0.7 * (1 - radius) ** 2]
    return lfilter(radius * np.array([1, -2, 1]), poles, signal)


@numba.njit
def _cancel_frames(cancel, state, near, far, out):
    for k in range(len(near)):
        cancel(state, near[k].ctypes.data, far[k].ctypes.data, out[k].ctypes.data)


def residual(library, u, y, taps, block):
    """What is left of `notched(y)`. The signals are whole blocks."""
    scales = [PEAK / np.abs(signal).max() for signal in (u, y)]
    far, near = (
        np.rint(x * s).astype(np.int16).reshape(-1, block) for x, s in zip((u, y), scales, strict=True)
    )
    out, state = np.empty_like(near), library.speex_echo_state_init(block, taps)
    library.speex_echo_ctl(state, SET_SAMPLING_RATE, ctypes.byref(ctypes.c_int(RATE)))
    _cancel_frames(library.speex_echo_cancellation, state, near, far, out)
    library.speex_echo_state_destroy(state)
    return out.ravel() / scales[1]
