"""Inputs of about unit power. Each function settles a kind's band or pace, and returns what draws a signal of it."""

import numpy as np
from scipy import signal


def log_uniform(rng, low, high):
    return float(low * (high / low) ** rng.random())


def gaussian(rng, shape, is_complex=False):
    if not is_complex:
        return rng.standard_normal(shape)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def _unit(values):
    return values / values.std()


def white(rng, pace, is_complex):
    return lambda count: gaussian(rng, count, is_complex)


def coloured(rng, pace, is_complex):
    pole = np.exp(-1 / (pace * rng.uniform(0.7, 4)))
    return lambda count: _unit(signal.lfilter([1], [1, -pole], gaussian(rng, count, is_complex)))


def band(rng, pace, is_complex):
    """Oversampled, as by a recorder's anti-aliasing filter."""
    sections = signal.butter(6, rng.uniform(0.25, 0.7) / pace, output="sos")
    return lambda count: _unit(signal.sosfilt(sections, gaussian(rng, count, is_complex)))


def symbols(rng, pace, is_complex):
    """QPSK, or a binary sequence that is held for about the pace."""
    hold = max(round(pace * rng.uniform(0.3, 1.4)), 1)

    def draw(count):
        levels = np.sign(rng.standard_normal((2, count // hold + 1)))
        return np.repeat((levels[0] + 1j * levels[1]) / np.sqrt(2) if is_complex else levels[0], hold)[:count]

    return draw


def speech(rng, pace, is_complex):
    """Syllables, each with its own resonance and loudness, and pauses between some."""

    def syllable():
        length, angle, radius = rng.integers(300, 1500), rng.uniform(0.1, 1.2), rng.uniform(0.8, 0.96)
        sound = signal.lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], rng.standard_normal(length))
        loudness = log_uniform(rng, 0.3, 1) if rng.random() < 0.75 else 0.003
        return loudness * _unit(sound) * signal.windows.tukey(length, 0.3)

    return lambda count: _unit(np.concatenate([syllable() for _ in range(count // 300 + 1)])[:count])


def steps(rng, pace, is_complex):
    """An operator's moves, at random times and to random levels."""
    dwell = max(pace * rng.uniform(2, 6), 25)

    def draw(count):
        moves = rng.random(count) < 1 / min(dwell, count / 12)
        return rng.standard_normal(count + 1)[np.cumsum(moves)]

    return draw


def sweep(rng, pace, is_complex):
    top, repeats = min(0.48, 1.5 / pace), rng.integers(1, 4)

    def draw(count):
        period = count / repeats
        times = np.arange(count) % period
        return np.sqrt(2) * signal.chirp(times, top / 200, period, top, "logarithmic", rng.uniform(0, 360))

    return draw


def multisine(rng, pace, is_complex):
    period = int(rng.choice([512, 1024, 2048]))
    lines = max(int(period * min(0.45, 1 / pace)), 12)

    def draw(count):
        spectrum = np.append(0, np.exp(2j * np.pi * rng.random(lines)))
        return _unit(np.resize(np.fft.irfft(spectrum, period), count))

    return draw


FOR_CHANNELS = (white, white, coloured, band, speech, speech, symbols, steps, sweep, multisine)
FOR_RADIOS = (white, band, symbols)
FOR_PLANTS = (white, coloured, symbols, steps, steps, sweep, multisine)
