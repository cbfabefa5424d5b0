"""Rules of the FIR filter that no other test would miss. Each test here fails without the rule that it names."""

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from benchmarks import free_run, recordings
from benchmarks.population import problems, trials
from tests.support.systems import complex_noise, fir_run, miss, respond, room

LEARNT, GIVEN = trials.WAYS[2:]


def run(u, y, **settings):
    """The filter, and its errors."""
    online = st.SparseTLS(**settings)
    return online, y - online.update(u, y)


def noise(*shape, seed=0):
    return np.random.default_rng([seed, 9]).normal(size=shape)


@pytest.mark.parametrize(
    ("rule", "seed", "way", "figure", "bound"),
    [
        ("an archive that calls for other taps is dropped", 1146, LEARNT, "error", 0.01),
        ("after a jump every window starts again", 1250, LEARNT, "tracking", 0.075),
        ("the longest window is aligned with the taps", 1125, LEARNT, "error", 0.0004),
        ("outliers are left out in hindsight", 1003, LEARNT, "error", 0.2),
        ("taps of a correlated input are tested too", 1169, LEARNT, "tracking", 0.03),
        ("new taps must earn their bars together", 1151, GIVEN, "error", 0.01),
        ("a few taps are let in on trial", 1281, LEARNT, "tracking", 0.18),
        ("the ridge follows the noise that is left", 1084, LEARNT, "tracking", 0.034),
        ("each tap is measured by the input that it has met", 1076, LEARNT, "tracking", 0.17),
        ("the input before the first reading was like it", 1262, GIVEN, "tracking", 0.015),
        ("a carrier is judged on rows whose inputs are known", 1235, GIVEN, "tracking", 0.006),
    ],
)
def test_a_drawn_problem(rule, seed, way, figure, bound):
    assert getattr(trials.trial(rule, problems.draw(seed), way), figure) < bound


def test_sparse_taps_that_stop_predicting_call_for_dense_ones():
    u = noise(30_000)
    y = np.r_[respond(u)[:20_000], respond(u, room(400))[20_000:]]
    assert np.std(run(u, y, auto=True)[1][26_000:]) < 0.3


def test_a_residual_that_looks_dense_calls_for_dense_taps_although_none_stands_out():
    taps = room(600)
    online, _ = run(*fir_run(3000, taps=taps, noise=1.0), taps=640, forgetting=1.0, noise_ratio=None)
    assert miss(online.coef, taps) < 0.7


def test_taps_that_fade_into_the_noise_are_left_to_the_dense_estimator():
    taps = {lag: gain * 0.97**lag for lag, gain in room(200).items()}
    online, _ = run(*fir_run(8000, taps=taps, noise=0.1), taps=256, noise_ratio=None)
    assert np.all(online.coef[:128])


def test_a_dense_response_is_tried_past_where_it_is_evident():
    if not (signals := recordings.sounds("echo-far", "echo-mic")):
        pytest.skip("SPARSETAP_RECORDINGS does not hold the echo")
    u, y = signals[0], signals[1][: len(signals[0])]
    errors = run(u, y, taps=1024, noise_ratio=None)[1]
    assert 10 * np.log10(np.var(y[len(y) // 2 :]) / np.var(errors[len(y) // 2 :])) > 16.5


def test_taps_that_chase_a_slow_plant_do_not_pass_for_a_good_fit():
    if (table := free_run.table("tanks.csv", usecols=(0, 2), delimiter=",", skiprows=1)) is None:
        pytest.skip("SPARSETAP_RECORDINGS does not hold the tanks")
    online = st.create({"auto": True})
    online.update(*table.T)
    assert online.model().spec.kind == "narmax"


def test_a_misfit_in_the_inputs_own_band_is_not_chased():
    if not (path := recordings.recording("wing.npz")):
        pytest.skip("SPARSETAP_RECORDINGS does not hold the wing")
    u, y = (np.load(path)[name] for name in "uy")
    model = st.create({"auto": True, "taps": 1024})
    model.update(u[: len(u) // 2], y[: len(u) // 2])
    later = slice(len(u) // 2, None)
    assert np.var((y - model.model().predict(u))[later]) < 0.1 * np.var(y[later])


def test_a_leap_of_the_gain_drops_the_past_whatever_the_window():
    u = noise(6000)
    y = respond(u) * np.where(np.arange(6000) < 5000, 1, 30)
    assert np.std(run(u, y, taps=32, forgetting=1.0, noise_ratio=None)[1][5500:]) < 0.5


def test_faint_taps_enter_beside_others():
    misses = []
    for seed in range(3, 8):
        taps = dict(enumerate(np.random.default_rng(seed).normal(size=20) * 0.8 ** np.arange(20), 40))
        online, _ = run(*fir_run(4000, seed, taps, noise=0.3), taps=512, noise_ratio=None, forgetting=1.0)
        misses.append(miss(online.coef, taps))
    assert np.mean(misses) < 0.042


def test_errors_grow_when_the_noise_has_the_inputs_colour():
    u, hum = lfilter([1], [1, -0.95], noise(2, 6000))
    online, _ = run(0.3 * u, respond(0.3 * u, {3: 0.8}, noise=0) + 0.02 * hum, taps=32, noise_ratio=None)
    # The two signals' autocorrelations make the variance (1 + 0.95²) / (1 - 0.95²) times that under white noise.
    expected = 0.02 / 0.3 * np.sqrt((1 + 0.95**2) / (1 - 0.95**2) / 2000)
    assert online.model().errors["u[k-3]"] == pytest.approx(expected, rel=0.4)


def test_a_wandering_baseline_is_no_change():
    u, steps = noise(2, 40_000)
    assert len(run(u, respond(u, noise=0.05) + 0.005 * steps.cumsum(), taps=32)[0].take_changes()) <= 2


def test_a_long_drift_under_noise_is_few_events():
    u = noise(40_000)
    assert 1 <= len(run(u, respond(u, noise=0.3) * np.linspace(1, 4, len(u)), taps=32)[0].take_changes()) <= 3


def test_a_frozen_copy_that_cannot_judge_a_new_input_is_renewed():
    noticed = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        u = np.r_[lfilter([0.1], [1, -0.99], rng.normal(size=8000)), rng.normal(size=12_000)]
        y = respond(u, room(24, seed), 0.1, seed) * np.where(np.arange(len(u)) < 14_000, 1, 1.3)
        noticed += any(
            change.sample > 14_000 for change in run(u, y, taps=32, noise_ratio=None)[0].take_changes()
        )
    assert noticed >= 2


def test_a_constant_that_turns_with_the_carrier_is_told_from_the_receivers():
    u, hiss = complex_noise(np.random.default_rng(0), (2, 6000))
    y = (lfilter([0, 1, 0.3j], 1, u) + 0.5) * np.exp(0.01j * np.arange(6000)) + 0.3 + 0.01 * hiss
    assert np.std(run(u, y, taps=16, complex=True)[1][600:]) < 0.015


def test_one_inputs_noise_is_not_counted_as_the_outputs_beside_another():
    clean, hiss = noise(2, 20_000, 2)
    y = respond(clean[:, 0], noise=0.05) + respond(clean[:, 1], {2: 0.7, 19: 0.6}, noise=0)
    online, _ = run(clean + 0.4 * hiss, y, taps=32, inputs=2, noise_ratio="auto", forgetting=1.0)
    assert miss(online.coef[0]) < 0.025


def test_an_input_that_follows_another_is_not_said_to_follow_the_output():
    u, own = noise(2, 4000)
    inputs = np.c_[u, np.roll(u, 60) + 0.3 * own]
    assert run(inputs, respond(u, noise=0.3), taps=32, inputs=2, noise_ratio=None)[0].notices == {}


def test_a_copied_input_is_noticed_although_dense_taps_are_shared_out():
    u = noise(8000)
    online, _ = run(np.c_[u, 2 * u], respond(u, room(300)), taps=320, inputs=2, noise_ratio=None)
    assert "alike_inputs" in online.notices
