"""Batch fits on public benchmarks, scored by free-run error on their usual test data."""

import numpy as np

import sparsetap as st

from .common import heading, recording, row

UNSCORED = 50


def score(model, u, y, unit=1):
    error = (model.simulate(u, y[:UNSCORED]) - y)[UNSCORED:]
    return len(model.terms), f"{unit * np.sqrt(np.mean(error**2)):.3f}"


if __name__ == "__main__":
    heading("Benchmark", "Terms", "sparsetap", "Linear ARX", "Polynomial NARX", "Best published")
    cubic = {"kind": "narmax", "y_lags": 5, "u_lags": 5, "degree": 3}
    if path := recording("silverbox.csv"):
        signals = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T
        model = st.fit(cubic | {"u_lags": list(range(6))}, *signals[:, 40650:105712])
        row("Silverbox multisine, mV", *score(model, *signals[:, 105712:127400], 1e3), 6.95, "0.640", 0.301)
        row("Silverbox arrow, mV", *score(model, *signals[:, 100:40575], 1e3), 14.2, 2.25, 0.26)
    if path := recording("tanks.csv"):
        u, u_test, y, y_test = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4)).T
        row("Cascaded tanks, V", *score(st.fit(cubic, u, y), u_test, y_test), 0.685, 0.413, 0.191)
