"""Simulated systems whose true coefficients are known."""

import numpy as np
from scipy.signal import lfilter

ECHOES = {3: 0.8, 11: -0.5, 26: 0.25}


def dense(taps, size=32):
    response = np.zeros(size)
    response[list(taps)] = list(taps.values())
    return response


def complex_noise(rng, shape):
    """White, circular and of unit power."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def room(length, seed=0):
    """Random taps at every lag."""
    return dict(enumerate(np.random.default_rng([seed, 2]).normal(size=length) / np.sqrt(length)))


def respond(u, taps=ECHOES, noise=0.01, seed=0):
    """The noisy output of an FIR channel at rest."""
    hiss = noise * np.random.default_rng([seed, 1]).normal(size=len(u))
    return lfilter(dense(taps, max(taps) + 1), 1, u) + hiss


def fir_run(length=4000, seed=0, taps=ECHOES, noise=0.01, input_noise=0.0, pole=0.0):
    """A recording that starts in mid-signal, as real ones do."""
    rng, lead = np.random.default_rng(seed), max(taps) + 50
    u = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=length + lead))
    y = respond(u, taps, noise, seed)
    return (u + input_noise * rng.normal(size=len(u)))[lead:], y[lead:]


def columns(u, lags):
    return np.column_stack([np.concatenate([np.zeros(lag), u[: len(u) - lag]]) for lag in lags])


def miss(coef, taps=ECHOES):
    """The length of the coefficient error."""
    return np.linalg.norm(coef - dense(taps, len(coef)))


BILINEAR = {"y[k-1]": 0.6, "u[k-1]": 1.0, "y[k-2]*u[k-1]": -0.3, "u[k-2]^2": 0.4}


def narx_run(length=3000, seed=0, noise=0.05, colour=0.0):
    """The plant `BILINEAR`, with `colour` as the coefficient of e[k-1]."""
    rng = np.random.default_rng(seed)
    u, e, y = rng.uniform(-1, 1, length), noise * rng.normal(size=length), np.zeros(length)
    for k in range(2, length):
        y[k] = (
            0.6 * y[k - 1] + (1 - 0.3 * y[k - 2]) * u[k - 1] + 0.4 * u[k - 2] ** 2 + e[k] + colour * e[k - 1]
        )
    return u, y


def resonant_run(length=8000, seed=0):
    """A lightly damped, oversampled, slightly nonlinear plant on large offsets."""
    rng = np.random.default_rng(seed)
    u = lfilter([0.05], [1, -1.8, 0.81], rng.normal(size=length))
    y = lfilter([0, 0.002, 0.001], [1, -2 * 0.998 * np.cos(0.05), 0.998**2], u + 0.1 * u**2)
    return u + 50, y + 1e-3 * rng.normal(size=length) + 900


def distance(terms, true):
    """The largest difference in any coefficient."""
    return max(abs(terms.get(name, 0) - true.get(name, 0)) for name in {*terms, *true})
