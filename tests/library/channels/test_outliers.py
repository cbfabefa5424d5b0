"""Placeholders are blanked, and real steps are kept."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from sparsetap.channels.feedback import reacting
from sparsetap.channels.outliers import _running_maximum, blank_outliers

U, HISS, MORE_HISS = np.random.default_rng(0).normal(size=(3, 3000))
Y = lfilter([0, 0.8, -0.4], 1, U) + 0.01 * HISS
STEP = 1.0 * (np.arange(3000) >= 500)


@pytest.mark.parametrize("offset", [15, -900])
@pytest.mark.parametrize(("in_u", "in_y"), [(1, 0), (40, 0), (0, 3), (20, 20), (0, 1000), (1000, 1000)])
def test_zeros_before_a_sensor_starts(offset, in_u, in_y):
    u, y = U + offset, Y + offset
    u[:in_u], y[:in_y] = 0, 0
    for kept, count in zip(blank_outliers(u, y, range(32)), (in_u, in_y), strict=True):
        assert np.flatnonzero(np.isnan(kept)).tolist() == list(range(count))
    assert np.isfinite([u, y]).all()


@pytest.mark.parametrize(
    ("u", "y"),
    [
        (U, Y),
        (STEP * U, STEP * Y),
        (STEP, STEP * (40 + HISS)),
        (STEP + 0.01 * HISS, STEP * (40 + MORE_HISS)),
        (STEP * (1 + 0.01 * HISS), lfilter([0.002], [1, -0.998], STEP) + 0.01 * MORE_HISS),
    ],
)
def test_steps_their_answers_and_silence_are_kept(u, y):
    kept = blank_outliers(u, y, range(32))
    assert kept[0] is u
    assert kept[1] is y


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-300, 1, 1e305])
def test_a_spike_at_any_scale(scale):
    u = U.copy()
    u[700] = 1000
    assert np.flatnonzero(np.isnan(blank_outliers(scale * u, scale * Y, range(32))[0])).tolist() == [700]


@pytest.mark.parametrize("width", [1, 2, 9, 40])
def test_the_running_maximum_is_scipys(width):
    assert np.array_equal(_running_maximum(U, width), maximum_filter1d(U, width))


def test_spikes_and_placeholders_of_complex_signals_and_several_inputs():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(2000, 2, 2)) @ [1, 1j] + [0, 100j]
    y = np.roll(u[:, 0], 2) + 1j * (u[:, 1] - 100j)
    clean_u, clean_y = blank_outliers(u, y, range(4))
    assert clean_u is u
    assert clean_y is y
    u[:30, 1], u[500, 0], y[900] = 0, 80j, -70j
    u[1200, 0], y[1202] = 90, 90  # This one is answered.
    clean_u, clean_y = blank_outliers(u, y, range(4))
    assert [np.flatnonzero(np.isnan(signal)).tolist() for signal in (*clean_u.T, clean_y)] == [
        [500],
        list(range(30)),
        [900],
    ]


@pytest.mark.parametrize("gain", [0.0, 0.5])
def test_feedback_is_seen_in_complex_signals_at_any_phase(gain):
    rng = np.random.default_rng(0)
    (aim, noise), (u, y) = rng.normal(size=(2, 4000, 2)) @ [1, 1j], np.zeros((2, 4000), complex)
    aim = lfilter([0.2], [1, -0.95], aim)
    for k in range(1, 4000):
        y[k] = 0.9 * y[k - 1] + 0.3j * u[k - 1] + 0.2 * noise[k]
        u[k] = aim[k] + 1j * gain * y[k]
    assert reacting(u[:, None], y, [1]) == [0] * bool(gain)
