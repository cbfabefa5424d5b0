"""Simulated systems whose true coefficients are known."""

import numpy as np
from scipy.signal import lfilter

ECHOES = {3: 0.8, 11: -0.5, 26: 0.25}


def dense(taps, size=32):
    response = np.zeros(size)
    response[list(taps)] = list(taps.values())
    return response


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
