"""The products that are made by FFT, against the matrix written out."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from sparsetap.batch.fir.drift import resampled
from sparsetap.batch.fir.gaps import bridged
from sparsetap.batch.fir.regression import Regression
from sparsetap.batch.fir.solver import Solver


def written_out(rows, taps, scattered):
    rng = np.random.default_rng(0)
    x, y = lfilter([1], [1, -0.8], rng.normal(size=rows + taps - 1)) + 0.3, rng.normal(size=rows)
    weights = rng.random(rows) if scattered else 1.0 * (np.arange(rows) >= rows // 10)
    matrix = sliding_window_view(x, taps)[:, ::-1]
    matrix = matrix - np.average(matrix, 0, weights)
    return Regression(x, y, weights), matrix.T @ (weights[:, None] * matrix), matrix.T @ (weights * y)


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize(("rows", "taps"), [(20, 1), (30, 50), (9000, 40)])
def test_the_normal_equations(rows, taps, scattered):
    regression, gram, cross = written_out(rows, taps, scattered)
    some = np.arange(0, taps, 3)
    np.testing.assert_allclose(regression.gram(some), gram[np.ix_(some, some)], atol=1e-8)
    np.testing.assert_allclose(regression.times(cross), gram @ cross, rtol=1e-8, atol=1e-6)
    np.testing.assert_allclose(regression.cross, cross, atol=1e-9)
    np.testing.assert_allclose(regression.energies, gram.diagonal(), rtol=1e-9)


def test_conjugate_gradients_reach_the_direct_solution():
    regression, gram, cross = written_out(4000, 1100, False)
    variances = np.repeat([1.0, 1e-10], 550)
    solver = Solver(regression, variances, 1e-7)
    assert not solver.is_direct
    expected = np.linalg.solve(gram + np.diag(1e-7 / variances), cross)
    np.testing.assert_allclose(solver.solve(), expected, atol=2e-5)


def test_resampling_against_tones_computed_at_the_new_times():
    time = np.arange(5000)

    def tones(t):
        return np.sin(0.1 * t) + np.cos(2.5 * t)

    moved = resampled(tones(time - 1e-3 * (time - 4999)), 1e-3)
    np.testing.assert_allclose(moved[500:-500], tones(time)[500:-500], atol=2e-3)


def test_gaps_in_a_smooth_input_are_bridged():
    u = np.sin(0.2 * np.arange(2000))
    holed = np.where(np.isin(np.arange(2000) % 100, [50, 51, 70]), np.nan, u)
    assert np.abs(bridged(holed)[0] - u).max() < 0.01
