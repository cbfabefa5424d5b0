"""How often the summary's errors and the responses' bands hold the truth, on simulated systems. It should be 95%."""

import sys
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.signal import freqz, lfilter

import sparsetap as st

from .common import heading, row

SAMPLES, RUNS, COLOUR = 4000, 20, 0.8


class System(NamedTuple):
    spec: dict
    b: np.ndarray
    a: np.ndarray
    truth: dict
    bend: float = 0.0
    """The input passes through u + bend·u² first."""


def _systems():
    lag, ring = np.exp(-1 / 10), np.exp(2 * np.pi * 0.05 * (-0.1 + 1j * 0.99**0.5))
    valve = np.r_[np.zeros(6), 2 * (1 - lag)], np.array([1, -lag])
    mode = np.array([0, 0.1]), np.poly([ring, ring.conjugate()]).real
    of_valve = {"gain": 2, "delay": 5, "time constant": 10}
    of_mode = {"gain": 0.1 / mode[1].sum(), "frequency": 0.05, "damping": 0.1}
    echoes = np.sinc(np.arange(60) - 15.3) - 0.4 * np.sinc(np.arange(60) - 40.65)
    of_echoes = {"gain": echoes.sum(), "arrival delay": 40.65, "arrival gain": -0.4}
    plant = {"kind": "narmax", "y_lags": 1, "u_lags": [6], "e_lags": 2, "forgetting": 1}
    taps = {"kind": "fir", "taps": 60, "noise_ratio": None, "forgetting": 1}
    return {
        "Lag, NARMAX": System(plant, *valve, of_valve),
        "Resonance, NARMAX": System(plant | {"y_lags": 2, "u_lags": 1, "e_lags": 3}, *mode, of_mode),
        "Bent lag, NARMAX": System(plant | {"degree": 2}, *valve, of_valve, 0.2),
        "Lag, FIR": System(taps | {"taps": 100}, *valve, of_valve),
        "Resonance, FIR": System(taps | {"taps": 200}, *mode, of_mode),
        "Two echoes, FIR": System(taps, echoes, np.ones(1), of_echoes),
    }


SYSTEMS = _systems()


def model_of(system, seed, online, coloured):
    """The noise is added to the output, and is 2% of it."""
    pole = COLOUR * coloured
    u, noise = lfilter(
        [(1 - pole**2) ** 0.5], [1, -pole], np.random.default_rng(seed).normal(size=(2, SAMPLES))
    )
    y = lfilter(system.b, system.a, u + system.bend * u**2)
    y += 0.02 * y.std() * noise
    if not online:
        return st.fit(system.spec, u, y)
    live = st.create(system.spec)
    live.update(u, y)
    return live.model()


def figures(summary):
    """Each with its error."""
    errors = summary["errors"]
    found = {name: (summary[name], errors[name]) for name in ("gain", "delay")}
    for pair in zip(summary["time_constants"][:1], errors["time_constants"], strict=False):
        found["time constant"] = pair
    for mode in summary["resonances"][:1]:
        found |= {name: (mode[name], error) for name, error in mode["errors"].items()}
    for echo in summary["arrivals"][-1:]:
        found |= {f"arrival {name}": (echo[name], error) for name, error in echo["errors"].items()}
    return found


def trial(system, model):
    """By figure, its distance from the truth in standard errors. By band, the share of its points that hold it."""
    model = model.at(0.0)
    found = figures(model.summary())
    distances = {
        name: abs(found[name][0] - true) / found[name][1] if name in found else np.inf
        for name, true in system.truth.items()
    }
    step, waves = (
        model.step_response(samples=60),
        model.frequency_response(frequencies=np.geomspace(0.003, 0.45, 30)),
    )
    rise = lfilter(system.b, system.a, np.ones(60))
    true = freqz(system.b, system.a, waves.frequency, fs=1)[1]
    phase = waves.phase + np.angle(true / waves.response)
    held = {
        "step": ((step.low <= rise) & (rise <= step.high))[rise != 0],
        "magnitude": (waves.magnitude_low <= abs(true)) & (abs(true) <= waves.magnitude_high),
        "phase": (waves.phase_low <= phase) & (phase <= waves.phase_high),
    }
    return distances, {name: inside.mean() for name, inside in held.items()}


def coverage(system, online, coloured, runs=RUNS):
    """The share of runs or points that hold the truth, and for figures the median distance, which should be 0.67."""
    distances, shares = defaultdict(list), defaultdict(list)
    for seed in range(runs):
        for into, found in zip(
            (distances, shares), trial(system, model_of(system, seed, online, coloured)), strict=True
        ):
            for name, value in found.items():
                into[name].append(value)
    held = {name: np.mean(np.array(values) < 1.96) for name, values in distances.items()}
    held |= {name: np.mean(values) for name, values in shares.items()}
    return held, {name: np.median(values) for name, values in distances.items()}


def main(runs=RUNS):
    heading("System", "Fit", "Figures, % covered: white / coloured", "Step", "Magnitude", "Phase")
    for name, system in SYSTEMS.items():
        for online in (False, True):
            white, coloured = (coverage(system, online, colour, runs)[0] for colour in (False, True))
            cells = {key: f"{100 * white[key]:.0f} / {100 * coloured[key]:.0f}" for key in white}
            listed = ", ".join(f"{key} {cells.pop(key)}" for key in system.truth)
            row(name, "online" if online else "batch", listed, *cells.values())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
