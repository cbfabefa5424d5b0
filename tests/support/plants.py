"""Simulated plants, recorded the way that engineers record them."""

import numpy as np
from scipy.signal import lfilter


def steps(rng, length, hold):
    return np.repeat(rng.uniform(-1, 1, length // hold + 1), hold)[:length]


def lag(u, dead=0, pole=0.9, gain=1.0):
    """A first-order plant, which answers `dead` samples later than the next."""
    return lfilter([0.0] * (dead + 1) + [gain * (1 - pole)], [1, -pole], u)


def recur(step, u):
    y = np.zeros(len(u))
    for k in range(1, len(u)):
        y[k] = step(y[k - 1], u[k - 1])
    return y


def loop(rng, control, pole, drive, process_noise=0.0, sensor_noise=0.0, length=3000):
    """`control(target, measured, last input, summed error)` gives the input."""
    targets, u, y, state, summed = steps(rng, length, 120) / 2, np.zeros(length), np.zeros(length), 0.0, 0.0
    for k in range(1, length):
        state = pole * state + drive * u[k - 1] + process_noise * rng.normal()
        y[k] = state + sensor_noise * rng.normal()
        summed += targets[k] - y[k]
        u[k] = control(targets[k], y[k], u[k - 1], summed)
    return u, y


def pi(target, measured, last, summed):
    return 0.7 * (target - measured) + 0.08 * summed


def thermostat(target, measured, last, summed):
    return 1.0 if measured < 0.9 else 0.0 if measured > 1.1 else last


def step_response(model, count):
    return lfilter(*model.to_scipy(), np.ones(count))


def free_run_share(model, u, y, start):
    return np.std((model.simulate(u, y[:start]) - y)[start:]) / y.std()
