"""The FIR filter on several inputs."""

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.systems import columns, respond, room

TAPS = {3: 0.6, 40: -0.4, 77: 0.3}, {9: 0.5, 28: 0.4, 90: -0.3}
GIVEN = {"kind": "fir", "inputs": 2, "taps": 100, "noise_ratio": None}
LEARNT = {"kind": "fir", "inputs": 2, "auto": True, "reach": 512}
both = pytest.mark.parametrize("spec", [GIVEN, LEARNT], ids=["given", "learnt"])
HISS = np.random.default_rng(0).normal(size=(4, 8000))


def output(u, taps=TAPS):
    return respond(u[:, 0], taps[0]) + respond(u[:, 1], taps[1], noise=0)


def learn(spec, u, y):
    online = st.create(spec)
    online.update(u, y)
    return online


def worst_error(online, taps=TAPS, units=(1, 1)):
    terms = online.model().terms
    true = {f"u{i + 1}[k-{lag}]".replace("-0]", "]"): tap for i in (0, 1) for lag, tap in taps[i].items()}
    names = {*terms, *true} - {"1"}
    return max(abs(terms.get(name, 0) * units[int(name[1]) - 1] - true.get(name, 0)) for name in names)


@both
@pytest.mark.parametrize("units", [(1, 1), (1e-8, 1e8)])
@pytest.mark.parametrize("own", [1.0, 0.03])
def test_correlated_inputs_in_any_units_get_their_own_taps(spec, units, own):
    u = np.column_stack([HISS[0], np.roll(HISS[0], 7) + own * HISS[1]])
    online = learn(spec, (u + 3) * units, output(u))
    assert worst_error(online, units=units) < 0.002
    assert (online.status().health, online.notices) == ("tracking", {})


def test_each_input_has_its_own_delay_given_or_learnt():
    taps = TAPS[0], {lag + 330: tap for lag, tap in TAPS[1].items()}
    u = HISS[:2].T
    for spec in (GIVEN | {"delay": [0, 330]}, LEARNT):
        online = learn(spec, u, output(u, taps))
        assert worst_error(online, taps) < 0.002
    assert online.model().spec.delay == (0, 320)
    assert "u2" in learn(GIVEN, u, output(u, taps)).notices["response_too_long"]


@pytest.mark.parametrize("ratios", [(0.25, 1e-4), (0.25, None)])
def test_the_taps_are_those_of_total_least_squares_with_each_inputs_ratio(ratios):
    clean = np.column_stack([HISS[0], 0.5 * HISS[0] + HISS[1]])
    y = output(clean) + 0.2 * np.random.default_rng(1).normal(size=len(clean))
    u = clean * [1, 50] + HISS[2:].T * [0.2 / ratio**0.5 if ratio else 0 for ratio in ratios]
    online = learn(GIVEN | {"noise_ratio": ratios, "steps": 6}, u, y)
    weights = 0.999 ** np.arange(len(y))[::-1]
    rows = np.column_stack([*(columns(u[:, i], TAPS[i]) for i in (0, 1)), y])
    rows -= np.average(rows, axis=0, weights=weights)
    noise = np.append(np.repeat([1 / (ratio or np.inf) for ratio in ratios], 3), 1.0)
    values, vectors = np.linalg.eig(np.linalg.solve((rows.T * weights) @ rows, np.diag(noise)))
    vector, units = vectors[:, values.argmax()].real, np.repeat([1, 50], 3)
    np.testing.assert_allclose(
        online.coef[online.coef != 0] * units, -vector[:-1] / vector[-1] * units, atol=3e-4
    )


def test_the_noisy_input_is_told_from_the_exact_one():
    clean = HISS[:2].T
    u, y = clean + np.outer(HISS[2], [0, 0.4]), output(clean) + 0.2 * HISS[3]
    online = learn(LEARNT, u, y)
    exact, noisy = online.model().spec.noise_ratio
    assert exact is None
    assert 0.1 < noisy < 0.6
    assert worst_error(online) < 0.025
    assert learn(GIVEN, u, y).notices["noise_ratio"].startswith("Input u2")


@both
def test_an_input_may_be_silent_start_late_or_fall_silent(spec):
    for quiet, taps in ((slice(None), (TAPS[0], {})), (slice(3000), TAPS), (slice(3000, None), TAPS)):
        u = HISS[:2].T.copy()
        u[quiet, 1] = 0
        assert worst_error(learn(spec, u, output(u)), taps) < 0.005


@both
def test_a_duplicated_input_is_predicted_and_noticed(spec):
    u, online = np.column_stack([HISS[0], 2 * HISS[0]]), st.create(spec)
    assert np.std((output(u) - online.update(u, output(u)))[-2000:]) < 0.011
    assert list(online.notices) == ["alike_inputs"]


def test_a_duplicated_input_is_noticed_under_a_dense_response_until_it_moves_apart():
    taps = np.random.default_rng(1).normal(size=90)
    y = lfilter(taps, 1, HISS[0]) + 0.01 * HISS[2]
    online = learn(GIVEN, np.column_stack([HISS[0], 5 - 2 * HISS[0]]), y)
    assert "alike_inputs" in online.notices
    online.update(HISS[:2].T, y)
    assert "alike_inputs" not in online.notices


@both
def test_a_missing_input_is_named_and_keeps_its_taps(spec):
    u, y = HISS[:2].T.copy(), output(HISS[:2].T)
    u[4000:7000, 1] = np.nan
    online = learn(spec, u[:7000], y[:7000])
    assert "u2" in online.notices["input_missing"]
    assert worst_error(online) < 0.03
    assert np.std((y[7000:] - online.update(u[7000:], y[7000:]))[-500:]) < 0.015
    assert "input_missing" not in online.notices


@both
def test_early_spikes_in_one_input_do_not_hide_its_taps(spec):
    u = HISS[:2].T.copy()
    u[[5, 700, 6000], 0], u[[50, 7000], 1] = 1e4, -9e9
    assert worst_error(learn(spec, u, output(HISS[:2].T))) < 0.003


@both
def test_a_change_in_the_faint_input_raises_one_alarm(spec):
    u = np.random.default_rng(2).normal(size=(12_000, 2))
    y = output(u) + np.append(np.zeros(8000), lfilter([0, 0.3], 1, u[:, 0])[8000:])
    (change,) = learn(spec, u * [1e-3, 1e3], y).take_changes()
    assert 8000 <= change.sample < 8600
    assert "u1[k-1]" in change.appeared


@both
def test_a_dense_stereo_echo_is_learnt_and_carried_into_a_warm_start(spec):
    u, taps = np.column_stack([HISS[0], 0.7 * HISS[0] + 0.7 * HISS[1]]), (room(90, 1), room(90, 2))
    y = output(u, taps)
    online = learn(spec, u[:7000] * [1, 100], y[:7000])
    assert worst_error(online, taps, (1, 100)) < 0.005
    warm = st.create(spec, warm_start=online.model())
    assert np.std((y[7000:] - warm.update(u[7000:] * [1, 100], y[7000:]))[100:]) < 0.013
