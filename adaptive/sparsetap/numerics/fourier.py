"""Transforms that serve real and complex signals alike. A real one's spectrum has only its upper half."""

from scipy import fft

from ..arrays import Values


def fast_length(least: int, like: Values) -> int:
    return int(fft.next_fast_len(least, real=like.dtype.kind != "c"))


def spectrum_of(signal: Values, size: int | None = None, like: Values | None = None) -> Values:
    """Along the last axis. A real signal that is to meet a complex one, `like`, gets both halves."""
    whole = (signal if like is None else like).dtype.kind == "c"
    spectrum: Values = (fft.fft if whole else fft.rfft)(signal, size)
    return spectrum


def signal_of(spectrum: Values, size: int, like: Values) -> Values:
    """The inverse, as real or complex as `like`."""
    signal: Values = (fft.ifft if like.dtype.kind == "c" else fft.irfft)(spectrum, size)
    return signal
