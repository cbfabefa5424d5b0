"""The notice of a fit whose channel did not stay the same."""

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st

SPEC, STEPS = {"auto": True, "kind": "fir", "reach": 256}, np.arange(8000)


def fitted(gains, pole=0.0, noise=0.05, seed=0):
    u, rest = lfilter(
        [(1 - pole**2) ** 0.5], [1, -pole], np.random.default_rng(seed).normal(size=(2, len(STEPS)))
    )
    return st.fit(SPEC, u, gains * lfilter([0, 0.8, 0, -0.3], 1, u) + noise * rest)


@pytest.mark.parametrize(
    "gains", [np.where(STEPS < 4000, 1, 0.5), np.where(STEPS < 6500, 1, 1.4), 1 + STEPS / len(STEPS)]
)
def test_a_step_or_a_drift_of_the_gain_is_named(gains):
    assert "gain_change" in fitted(gains).notices


@pytest.mark.parametrize("seed", range(4))
def test_a_slight_change_and_loud_smooth_noise_are_not(seed):
    assert "gain_change" not in fitted(np.where(STEPS < 4000, 1, 0.9), seed=seed).notices
    assert "gain_change" not in fitted(1.0, pole=0.98, noise=1.0, seed=seed).notices
