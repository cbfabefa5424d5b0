"""The shift-structured sums and the subset factor, against the matrices that they stand for."""

import numpy as np
import pytest

from sparsetap.numerics import cholesky
from sparsetap.online.fir.paper import window as win
from tests.support.systems import columns


@pytest.mark.parametrize(("taps", "forgetting"), [(1, 0.9), (21, 0.97), (40, 1.0)])
def test_window_products_equal_the_centred_weighted_matrix_at_every_phase(taps, forgetting):
    u, y = np.random.default_rng(taps).normal(size=(2, 170)) + 2
    window, table = win.new_window(taps, forgetting), np.column_stack([columns(u, range(taps)), y])
    for k in range(len(u)):
        win.absorb(window, u[k], y[k])
        first = window.now["filled_at"][0] * window.now["excluded"][0]
        rows, weights = table[first : k + 1], forgetting ** np.arange(k + 1 - first)[::-1]
        rows = rows - np.average(rows, 0, weights)
        expected = rows.T @ (weights[:, None] * rows)
        for i in {0, taps // 2, taps - 1, k % taps}:
            assert win.product(window, i, 0) == pytest.approx(expected[i, 0], abs=1e-9)
            assert win.product(window, i, taps - 1) == pytest.approx(expected[i, taps - 1], abs=1e-9)
            assert win.output_product(window, i) == pytest.approx(expected[i, -1], abs=1e-9)
        assert win.output_energy(window) == pytest.approx(expected[-1, -1], abs=1e-9)
        if k % 16 == 15:
            win.close_block(window, False)
    assert first > 0


@pytest.mark.parametrize("turn", [0, 1j])
@pytest.mark.parametrize("place", range(6))
def test_removing_a_term_gives_the_fit_and_inverse_without_it(place, turn):
    rng = np.random.default_rng(place)
    columns = rng.normal(size=(30, 7)) + turn * rng.normal(size=(30, 7))
    X, y = columns[:, :6], columns[:, 6]
    root, (work, coef) = np.zeros((6, 6), X.dtype), np.zeros((2, 6), X.dtype)
    assert cholesky.factor(root, X.T @ X.conj(), 6, 0.0, work) == 6
    cholesky.project(root, 6, y @ X.conj(), work)
    cholesky.combine(root, 6, work, 1.0, coef)
    np.testing.assert_allclose(coef, np.linalg.lstsq(X, y)[0], atol=1e-12)
    cholesky.remove(root, 6, place, coef, work)
    rest, factor = np.delete(X, place, 1), np.tril(root[:5, :5])
    np.testing.assert_allclose(coef[:5], np.linalg.lstsq(rest, y)[0], atol=1e-12)
    np.testing.assert_allclose(factor.conj().T @ factor, np.linalg.inv(rest.conj().T @ rest), atol=1e-12)
