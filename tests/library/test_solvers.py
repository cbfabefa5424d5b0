"""The papers' solvers against brute-force leave-one-out errors and scikit-learn."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso

import sparsetap as st
from sparsetap.residuals import correlation_tests

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 12)) + 0.5 * RNG.normal(size=(120, 1))
Y = X[:, [1, 5, 8]] @ [2.0, -1.0, 0.5] + 0.2 * RNG.normal(size=120)


def left_out_error(column, target, penalty):
    """Of the one-term lasso, by refitting without each row in turn."""
    products, energies = column @ target - column * target, column @ column - column**2
    coefs = np.sign(products) * np.maximum(np.abs(products) - penalty / 2, 0) / energies
    return np.mean((target - coefs * column) ** 2)


@pytest.mark.parametrize("seed", range(5))
def test_one_step_takes_the_penalty_with_the_least_leave_one_out_error(seed):
    rng = np.random.default_rng(seed)
    column = rng.normal(size=40)
    target = column + rng.normal(size=40)
    least = min(left_out_error(column, target, penalty) for penalty in np.linspace(0, 20, 2001))
    result = st.batch.loo_cd(column[:, None], target, threshold=0, floor=0, steps=1)
    assert left_out_error(column, target, result.penalties[0]) == pytest.approx(least, rel=1e-6)
    assert st.batch.pofr(column[:, None], target, floor=0).errors[0] == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("solver", ["loo_cd", "pofr", "sal"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_defaults_recover_a_sparse_model_in_any_units(solver, scale):
    result = getattr(st.batch, solver)(X * scale, Y)
    np.testing.assert_allclose(result.coef * scale, [0, 2, 0, 0, 0, -1, 0, 0, 0.5, 0, 0, 0], atol=0.07)
    assert result.converged


def test_pofr_sets_spent_candidates_aside():
    result = st.batch.pofr(np.column_stack([X, X[:, 1]]), Y, floor=1e-3)
    assert result.order[:3].tolist() == [1, 5, 8]
    assert result.inactive.tolist() == [12]


def test_salsa_is_the_lasso_and_says_when_it_stops_early():
    expected = Lasso(10 / len(Y), fit_intercept=False, tol=1e-12).fit(X, Y).coef_
    np.testing.assert_allclose(st.batch.salsa(X, Y, 10).coef, expected, atol=1e-7)
    with pytest.warns(st.batch.ConvergenceWarning):
        assert not st.batch.salsa(X, Y, 10, steps=2).converged


def test_sal_reports_frequencies_and_the_bound():
    result = st.batch.sal(X, Y, threshold=0.75)
    assert np.flatnonzero(result.frequencies > 0.5).tolist() == [1, 5, 8]
    assert result.false_bound == pytest.approx(2 * 3**2 / 12, rel=0.1)


def test_correlation_tests_pass_white_residuals_and_name_what_is_left():
    u, noise = np.random.default_rng(1).normal(size=(2, 3000))

    def failed(errors):
        return {test.name for test in correlation_tests(u[:, None], errors) if not test.passed}

    assert np.mean([len(failed(np.roll(noise, 50 * shift))) for shift in range(59)]) < 5 * 0.1
    assert "e with past e" in failed(noise + 0.3 * np.roll(noise, 2))
    assert "e with u" in failed(noise + 0.2 * np.roll(u, 4))
    assert "e with u^2" in failed(noise + 0.2 * np.roll(u, 1) ** 2)
