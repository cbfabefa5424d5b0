import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.linear_model import enet_path

import sparsetap as st
from tests.support.systems import narx_run


@pytest.mark.parametrize("mixing", [1.0, 0.4])
def test_paths_equal_scikit_learns(mixing):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 15)) + rng.normal(size=(200, 1))
    y = X[:, :4] @ [1, -2, 0.5, 0.1] + rng.normal(size=200)
    path = st.batch.lasso_path(X, y, count=40, mixing=mixing)
    expected = enet_path(X, y, l1_ratio=mixing, alphas=path.penalties, tol=1e-13, max_iter=10**5)[1]
    np.testing.assert_allclose(path.coefs, expected.T, atol=1e-7)
    assert not path.coefs[0].any()
    assert path.coefs[1].any()


@pytest.mark.parametrize("shape", [(30, 80), (100, 12)], ids=["wide", "tall"])
def test_optimality_holds_with_repeated_and_empty_columns(shape):
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=shape), rng.normal(size=shape[0])
    X[:, 1], X[:, 2], X[:, 3] = X[:, 0], 0, X[:, 4] + X[:, 5]
    path = st.batch.lasso_path(X, y, ratio=1e-4)
    for penalty, coef in zip(path.penalties, path.coefs, strict=True):
        slope = (y - X @ coef) @ X / len(y) / penalty
        assert np.abs(slope).max() < 1 + 1e-5
        np.testing.assert_allclose(slope[coef != 0], np.sign(coef[coef != 0]), atol=1e-5)


def test_the_narmax_path_is_optimal_for_its_own_residuals():
    u, y = narx_run(2000, colour=0.6)
    spec = st.NarmaxSpec(y_lags=1, u_lags=2, e_lags=1, degree=2)
    path = st.batch.narmax_path(spec, u, y, count=30)
    terms = dict(zip(path.terms, path.coefs[-1], strict=True))
    e = y - st.Model(spec, terms).predict(u, y)
    for name, column in {"e[k-1]": e[19:-1], "u[k-2]^2": u[18:-2] ** 2}.items():
        assert terms[name] > 0
        assert np.mean(column * e[20:]) == pytest.approx(path.penalties[-1], rel=0.3)


@pytest.mark.parametrize(
    ("arguments", "cause"), [({"count": 0}, "count"), ({"ratio": 2}, "ratio"), ({"y": [1, np.nan]}, "row 1")]
)
def test_bad_arguments_name_their_fault(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        st.batch.lasso_path(**{"X": [[1], [2]], "y": [1, 2]} | arguments)


def peaky_run(seed, length=600):
    """A resonant plant with coloured noise, whose peaks make cubic noise terms unstable."""
    rng = np.random.default_rng(seed)
    u = rng.normal(size=length // 4).repeat(4)
    return u, lfilter([0, 1], [1, -0.8, 0.3], u + 0.2 * u**2) + lfilter(
        [1, 0.5], 1, rng.normal(0, 0.5, length)
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_path_converges_where_its_noise_terms_are_unstable_at_the_peaks(seed):
    u, y = peaky_run(seed)
    path = st.batch.narmax_path(st.NarmaxSpec(e_lags=2, degree=3), u, y, count=60, ratio=1e-4)
    assert path.converged
    assert 0 < max(path.held) <= 0.05 * len(y)


def test_no_row_is_held_under_a_stable_noise_model():
    path = st.batch.narmax_path(st.NarmaxSpec(e_lags=2), *peaky_run(0), count=30)
    assert path.converged
    assert path.held[-1] == 0
