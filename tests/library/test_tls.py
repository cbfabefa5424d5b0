import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.systems import ECHOES, columns, fir_run, miss

PAPER = {"weight": 4, "low": 0.05 / 32, "high": 0.15 / 32}


def oracle(u, y, forgetting, ratio, first=32):
    """Weighted total least squares on the true taps, by singular value decomposition."""
    rows = np.column_stack([columns(u, ECHOES), y / np.sqrt(ratio)])[first:]
    weights = forgetting ** np.arange(len(rows))[::-1]
    rows = np.sqrt(weights)[:, None] * (rows - np.average(rows, 0, weights))
    null = np.linalg.svd(rows, full_matrices=False)[2][-1]
    return -null[:-1] / null[-1] * np.sqrt(ratio)


@pytest.mark.parametrize("order", ["cyclic", "randomized"])
@pytest.mark.parametrize(("penalty", "tolerance"), [("auto", 1e-4), (PAPER, 2e-3)])
def test_it_lands_on_the_oracle(order, penalty, tolerance):
    u, y = fir_run(input_noise=0.05)
    online = st.SparseTLS(32, forgetting=0.995, noise_ratio=0.04, order=order, penalty=penalty)
    online.update(u, y)
    assert set(np.flatnonzero(online.coef)) == set(ECHOES)
    np.testing.assert_allclose(online.coef[list(ECHOES)], oracle(u, y, 0.995, 0.04), atol=tolerance)


def test_least_squares_is_biased_by_input_noise_and_total_least_squares_is_not():
    u, y = fir_run(20_000, input_noise=0.4)
    total, plain = (st.SparseTLS(32, forgetting=1, noise_ratio=ratio) for ratio in (0.025**2, None))
    total.update(u, y)
    plain.update(u, y)
    assert miss(total.coef) < 0.015
    assert plain.coef[3] == pytest.approx(0.8 / 1.16, abs=0.01)


def test_delay_shifts_the_taps_and_their_names():
    online = st.SparseTLS(8, delay=100)
    online.update(*fir_run(taps={103: 0.5}))
    assert np.flatnonzero(online.coef).tolist() == [3]
    assert online.model().terms["u[k-103]"] == pytest.approx(0.5, abs=0.005)


def test_the_papers_mode_reports_a_runaway_and_stays_finite():
    u, y = fir_run(1500, taps={20: 0.6, 150: 0.8})
    online, healths = st.SparseTLS(200, forgetting=0.99, noise_ratio=1e-4, penalty=PAPER), set()
    for k in range(0, len(u), 50):
        assert np.isfinite(online.update(1e3 * u[k : k + 50], 1e3 * y[k : k + 50])).all()
        assert np.abs(online.coef).max() < 1e4
        healths.add(online.status().health)
    assert "poor_fit" in healths


def test_retuning_keeps_the_model_and_refuses_a_new_structure():
    u, y = fir_run(6000)
    online = st.SparseTLS(32)
    online.update(u[:3000], y[:3000])
    online.retune(forgetting=0.99, order="randomized")
    assert np.std(y[3000:3200] - online.update(u[3000:3200], y[3000:3200])) < 0.012
    online.update(u[3200:], -y[3200:])
    assert miss(-online.coef) < 0.01
    with pytest.raises(ValueError, match="taps cannot change"):
        online.retune(taps=64)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"taps": 0}, "taps"),
        ({"taps": 10**9}, "taps"),
        ({"taps": True}, "taps"),
        ({"taps": 8, "forgetting": 1.5}, "forgetting"),
        ({"taps": 8, "noise_ratio": float("nan")}, "noise_ratio"),
        ({"taps": 8, "tap": 1}, "tap: unknown field"),
        ({"taps": 8, "penalty": {"weight": 1, "low": 0.2, "high": 0.1}}, "less than high"),
    ],
)
def test_a_bad_spec_names_its_fault(settings, cause):
    with pytest.raises(ValueError, match=cause):
        st.SparseTLS(**settings)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("ratio", [1.0, None])
def test_a_resonance_is_not_mistaken_for_coloured_noise(seed, ratio):
    u = np.random.default_rng(seed).normal(size=6000)
    u, y = u[500:], lfilter([0, 1], [1, -2 * 0.97 * np.cos(0.3), 0.97**2], u)[500:]
    errors = y - st.SparseTLS(taps=200, forgetting=1, noise_ratio=ratio).update(u, y)
    assert errors[-1000:].var() < 0.01 * y.var()


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(
    "settings", [{"taps": 4}, {"taps": 64}, {"taps": 4, "noise_ratio": 1e-100}, {"auto": True}]
)
def test_a_plain_gain_is_learnt_from_clean_signals(settings, noise):
    u, hiss = np.random.default_rng(7).normal(size=(2, 500))
    online = st.SparseTLS(**settings)
    online.update(u, 0.5 * u + noise * hiss)
    assert online.model().terms["u[k]"] == pytest.approx(0.5, abs=1e-3)
