import numpy as np
import pytest
from scipy.signal import fftconvolve, firwin

from sparsetap.channels.carrier import derotated, find_offset, rotation


def noise(rng, length):
    return rng.normal(size=(length, 2)) @ [1, 1j] / 2**0.5


def link(seed, kind, offset, count=4096, reach=8192, level=0.1):
    rng, taps = np.random.default_rng(seed), np.zeros(reach, complex)
    u = 1j ** rng.integers(4, size=count + reach)
    if kind == "oversampled":
        u = fftconvolve(u, firwin(101, 0.25), "same")
    if kind == "dense":
        taps[reach // 2 :][:600] = noise(rng, 600) * np.exp(-np.arange(600) / 150)
    else:
        taps[rng.choice(reach, 5, replace=False)] = noise(rng, 5)
    y = fftconvolve(u, taps)[reach : reach + count]
    return u, derotated(y / y.std(), -offset) + level * noise(rng, count) + 3


@pytest.mark.parametrize("kind", ["sparse", "dense", "oversampled"])
@pytest.mark.parametrize("offset", [4e-5, -2e-4, 1e-3, -0.0371, 0.45])
def test_an_offset_is_found_among_thousands_of_lags(kind, offset):
    assert find_offset(*link(1, kind, offset), range(8192)) == pytest.approx(offset, abs=5e-6)


@pytest.mark.parametrize("kind", ["sparse", "dense", "oversampled"])
def test_no_offset_is_exactly_zero(kind):
    for seed in range(5):
        u, y = link(seed, kind, 0.0, level=seed / 4)
        assert find_offset(u, y, range(8192)) == 0
        assert find_offset(u, link(seed + 9, kind, 0.01)[1], range(8192)) == 0


def test_a_jump_of_the_phase_is_no_offset():
    u, y = link(2, "sparse", 0.0)
    y[2000:] = (y[2000:] - 3) * np.exp(0.7j) + 3
    assert find_offset(u, y, range(8192)) == 0


def test_each_input_has_its_own_lags_and_units_and_may_have_gaps():
    rng = np.random.default_rng(3)
    u = np.array([np.zeros(3000), 1e-9 * noise(rng, 3000), noise(rng, 3000)])
    y = derotated(1e9j * np.roll(u[1], 510), -0.02) + 0.1 * noise(rng, 3000)
    u[1, 700:720], y[::50] = np.nan, np.inf
    assert find_offset(u, y, [range(8), range(500, 520), range(8)]) == pytest.approx(0.02, abs=5e-6)


def test_the_rotation_of_a_prediction_has_an_honest_error():
    rng, scores = np.random.default_rng(4), []
    for _ in range(100):
        predicted = noise(rng, 500)
        found = rotation(predicted, 2 * np.exp(1j) * derotated(predicted, 0.1) + noise(rng, 500))
        assert found.is_significant
        assert (found.phase, found.coherence) == pytest.approx((1.0, 0.8), abs=0.15)
        scores.append((found.offset + 0.1) / found.error)
    assert 0.8 < np.std(scores) < 1.3
    assert not rotation(predicted, noise(rng, 500)).is_significant
    assert not rotation(0 * predicted, predicted).is_significant
