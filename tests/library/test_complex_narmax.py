"""Complex NARMAX models with given lags, online and in a batch, against least squares done by numpy."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from sparsetap.batch import least_squares
from sparsetap.dictionary.basis import gram_of
from sparsetap.dictionary.terms import dictionary
from sparsetap.numerics import stepwise
from tests.support.amplifiers import amplified, noise, ofdm

SPEC = {"kind": "narmax", "complex": True, "degree": 3, "cross": 1, "conjugate": True}
TRUE = {"u[k]": 1 - 1j, "u[k-2]": 0.3j, "conj(u[k])": 0.05, "u[k]*|u[k]|^2": -0.1, "u[k-1]*|u[k-2]|": 0.1j}


def run(seed, length=3000, terms=TRUE):
    rng = np.random.default_rng(seed)
    u = noise(rng, length)
    return u, st.Model(SPEC, terms).simulate(u) + 0.02 * noise(rng, length)


def columns(names, u):
    """Each term by its name, read as Python."""

    def value(name):
        code = name.replace("^", "**").replace("|u", "abs(u").replace("]|", "])")
        lagged = {lag: np.roll(u, lag) for lag in range(3)}
        return eval(code.replace("[k-", "[").replace("[k]", "[0]"), {"u": lagged, "conj": np.conj}) + 0 * u

    return np.column_stack([value(name) for name in names])[2:]


def learnt(spec, u, y):
    online = st.create({"forgetting": 1.0} | spec)
    online.update(u, y)
    return online.model()


both_ways = pytest.mark.parametrize("learn", [st.fit, learnt], ids=["batch", "online"])


@pytest.mark.parametrize("seed", range(5))
def test_no_single_move_improves_a_stepwise_choice_of_complex_terms(seed):
    rng = np.random.default_rng(seed)
    table = noise(rng, 200, 6) @ noise(rng, 6, 25) + 0.3 * noise(rng, 200, 25)
    table[:, 0] = 1
    y = table[:, 1:7] @ noise(rng, 6) + noise(rng, 200)
    gram, chosen = gram_of(np.column_stack([table, y])), stepwise.new_selection(25, 25, complex)
    chosen.now["weight"] = 200
    stepwise.refit(chosen, gram)
    stepwise.improve(chosen, gram)
    members = chosen.members[: chosen.now["count"][0]].tolist()

    def rss(terms):
        return np.linalg.lstsq(table[:, terms], y)[1][0]

    np.testing.assert_allclose(chosen.coef[: len(members)], np.linalg.lstsq(table[:, members], y)[0])
    assert least_squares.residual_energy(gram, members, chosen.coef[: len(members)]) == pytest.approx(
        rss(members)
    )
    unit, others = rss(members) / (200 - len(members)), set(range(25)) - set(members)
    assert all(rss(members) - rss([*members, new]) < chosen.now["entry"] * unit for new in others)
    for old in members[1:]:
        rest = [member for member in members if member != old]
        assert rss(rest) - rss(members) > chosen.now["exit"] * unit
        assert min(rss([*rest, new]) for new in others) > rss(members) - stepwise.SWAP_MARGIN * unit


@both_ways
def test_the_true_terms_get_the_coefficients_and_errors_of_least_squares(learn):
    u, y = run(0)
    model = learn(SPEC, u, y)
    assert set(model.terms) == {"1", *TRUE}
    table = columns(model.terms, u)
    coef, (rss,) = np.linalg.lstsq(table, y[2:])[:2]
    covariance = rss / (len(table) - len(coef)) * np.linalg.inv(table.conj().T @ table)
    np.testing.assert_allclose(list(model.terms.values()), coef, atol=1e-5)
    np.testing.assert_allclose(list(model.errors.values()), np.sqrt(covariance.diagonal().real), rtol=0.02)
    assert (model.health, model.notices) == ("tracking", {})


@both_ways
def test_the_covariance_is_that_of_least_squares_and_not_its_conjugate(learn):
    rng = np.random.default_rng(1)
    u = lfilter([1], [1, -0.8j], noise(rng, 3000))
    model = learn(SPEC | {"degree": 1}, u, lfilter([1, 0.5], 1, u) + 0.1 * noise(rng, 3000))
    table, root = columns(model.covariance.terms, u), model.covariance.square_root()
    np.testing.assert_allclose(root @ root.conj().T, 0.01 * np.linalg.inv(table.conj().T @ table), rtol=0.1)


def test_without_a_penalty_every_term_is_kept():
    u, y = run(2)
    whole = st.fit(SPEC, u, y, method="els")
    assert len(whole.terms) == whole.spec.size
    np.testing.assert_allclose(
        whole.coef, np.linalg.lstsq(columns(dictionary(whole.spec), u), y[2:])[0], atol=1e-9
    )
    online = learnt(SPEC | {"penalty": 0, "forgetting": 0.999}, u, y)
    weights = np.sqrt(0.999 ** np.arange(len(y) - 2))[::-1]
    wanted = np.linalg.lstsq(columns(dictionary(whole.spec), u) * weights[:, None], y[2:] * weights)[0]
    np.testing.assert_allclose(online.coef, wanted, atol=1e-5)


@both_ways
def test_errors_cover_when_the_noise_lies_in_the_signals_band(learn):
    scores = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        u, hiss = (lfilter([1], [1, -0.85j], noise(rng, 2000)) for _ in range(2))
        model = learn({"kind": "narmax", "complex": True, "u_lags": [0]}, u, 2j * u + 0.1 * hiss)
        scores.append(abs(model.terms["u[k]"] - 2j) ** 2 / model.errors["u[k]"] ** 2)
    assert 0.6 < np.mean(scores) < 1.6


@both_ways
def test_poles_and_noise_terms_are_found(learn):
    rng = np.random.default_rng(3)
    u = noise(rng, 6000)
    y = lfilter([1], [1, -0.6j], u - 0.1 * u * abs(u) ** 2 + lfilter([1, 0.5j], 1, 0.05 * noise(rng, 6000)))
    model = learn(SPEC | {"y_lags": 2, "e_lags": 2}, u, y)
    wanted = {"1": 0, "y[k-1]": 0.6j, "u[k]": 1, "e[k-1]": 0.5j, "u[k]*|u[k]|^2": -0.1}
    assert model.terms == pytest.approx(wanted, abs=0.04)


def test_noise_on_the_output_does_not_bias_a_fitted_pole():
    rng = np.random.default_rng(4)
    u = noise(rng, 4000)
    y = lfilter([1], [1, -0.9j], u) + noise(rng, 4000)
    model = st.fit({"kind": "narmax", "complex": True, "y_lags": 1, "u_lags": [0]}, u, y)
    assert abs(model.terms["y[k-1]"] - 0.9j) < 3 * model.errors["y[k-1]"] < 0.01


@both_ways
def test_an_empty_band_gets_no_huge_gain(learn):
    rng = np.random.default_rng(5)
    u = ofdm(rng, 3001, 0.15)
    y = amplified(u)[1:] + 0.01 * noise(
        rng, 3000
    )  # It is a sample early, which only extrapolation can match.
    model = learn(SPEC | {"u_lags": list(range(16)), "nonlinear_lags": [0]}, u[:-1], y)
    assert np.abs(model.coef).max() < 30


@both_ways
@pytest.mark.parametrize(("in_u", "in_y"), [(3e4, 1e-6), (1e-5, 1e9)])
def test_units_change_nothing(learn, in_u, in_y):
    u, y = run(6)
    predicted = learn(SPEC, in_u * u, in_y * y).simulate(in_u * u) / in_y
    np.testing.assert_allclose(predicted, learn(SPEC, u, y).simulate(u), atol=1e-6)


@both_ways
def test_holes_and_spikes_do_no_harm(learn):
    u, y = run(7)
    u[[500, 1500]], y[[700, 900, 2500]] = [complex(0, np.nan), 1e4j], [complex(1, np.inf), 300j, -1e9]
    assert learn(SPEC, u, y).terms == pytest.approx({"1": 0} | TRUE, abs=0.003)


def test_a_warm_start_predicts_at_once_and_no_lag_crosses_a_gap():
    online, (u, y) = st.create(SPEC, warm_start=st.fit(SPEC, *run(8))), run(9, 600)
    assert np.std((y[:50] - online.update(u[:50], y[:50]))[2:]) < 0.03
    online.gap()
    assert np.std((y[300:] - online.update(u[300:], y[300:]))[2:]) < 0.03
    assert online.model().terms == pytest.approx({"1": 0} | TRUE, abs=0.005)


def test_a_change_of_the_compression_alone_raises_one_alarm():
    online = st.create(SPEC)
    online.update(*run(10, 8000))
    assert not online.take_changes()
    online.update(*run(11, 4000, TRUE | {"u[k]*|u[k]|^2": -0.1 + 0.1j}))
    (change,) = online.take_changes()
    assert 8000 <= change.sample < 8500
    assert change.before["u[k]*|u[k]|^2"] == pytest.approx(-0.1, abs=0.005)
    assert "u[k]*|u[k]|^2" in change.shifted


def test_a_delay_beyond_the_lags_gets_a_notice():
    u, y = run(12)
    assert "dead_time" in st.fit(SPEC, u[40:], y[:-40]).notices


@both_ways
def test_a_carrier_offset_gets_a_notice(learn):
    u, y = run(13)
    turning = y * np.exp(2j * np.pi * 1e-4 * np.arange(len(y)))
    notice = learn(SPEC | {"rate": 1e6}, u, turning).notices["carrier_offset"]
    assert float(re.search(r"about (\S+) Hz", notice)[1]) == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("spec", [SPEC, {"kind": "fir", "taps": 4, "complex": True}])
def test_a_method_for_real_signals_is_refused(spec):
    with pytest.raises(ValueError, match='"lasso-path" is for real signals'):
        st.fit(spec, *run(0), method="lasso-path")
