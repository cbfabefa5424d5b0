"""Inputs on which an FIR filter with ordinary settings must still give the right answer."""

import numpy as np
import pytest
from scipy.signal import butter, chirp, lfilter

import sparsetap as st
from tests.support.systems import ECHOES, columns, fir_run, miss, respond

STEPS = np.arange(20_000)
HISS = np.random.default_rng(4).normal(size=(2, len(STEPS)))
EXCITATIONS = {
    "sweep": chirp(STEPS, 0.002, len(STEPS), 0.49, "logarithmic"),
    "oversampled": 3 * lfilter(*butter(8, 0.1), HISS[0]),
    "steps": np.repeat(HISS[0, :40], 500),
    "one step": (STEPS[:3000] > 1000) * 1.0,
    "hits": 1e-3 * HISS[0] + 10.0 * (STEPS % 7000 == 5),
}
either = pytest.mark.parametrize(
    "spec", [{"taps": 32, "forgetting": 0.9999}, {"auto": True}], ids=["given", "learnt"]
)


@either
@pytest.mark.parametrize("u", EXCITATIONS.values(), ids=list(EXCITATIONS))
@pytest.mark.parametrize("seed", range(2))
def test_the_taps_are_found_and_are_never_huge_on_the_way(spec, u, seed):
    online, y = st.SparseTLS(noise_ratio=None, **spec), respond(u, seed=seed)
    for part in np.array_split(np.arange(len(u)), 200):
        assert np.abs(online.update(u[part], y[part])).max() < 3 * np.abs(y).max()
        assert np.abs(online.coef).max() < 5
    assert miss(online.model().predict(np.eye(64)[0]) - online.model().terms["1"]) < 0.03 or (
        u is EXCITATIONS["oversampled"] and "narrow_band" in online.notices
    )


def test_an_exact_step_is_not_inflated_by_the_default_noise_ratio():
    online, u = st.SparseTLS(32), EXCITATIONS["one step"]
    online.update(u, respond(u))
    assert miss(online.coef) < 0.03


@pytest.mark.parametrize("frequency", [0.02, 0.6, 2.5])
def test_hum_is_followed_as_it_slips_from_its_reference(frequency):
    hum = np.sin((frequency + 2e-4) * STEPS + 1)
    online = st.SparseTLS(64, forgetting=0.99, noise_ratio=None)
    assert np.std((hum - online.update(np.sin(frequency * STEPS), hum + 0.1 * HISS[0]))[5000:]) < 0.04


@pytest.mark.parametrize("missing", [STEPS % 2000 > 500, STEPS % 10 > 0], ids=["in long runs", "nine in ten"])
def test_missing_outputs_give_least_squares_on_the_rest(missing):
    u, y = fir_run(len(STEPS), pole=0.95, noise=0.1)
    online, kept = st.SparseTLS(32, forgetting=1, noise_ratio=None), ~missing & (STEPS >= 26)
    online.update(u, np.where(missing, np.nan, y))
    expected = np.linalg.lstsq(np.column_stack([columns(u, ECHOES), np.ones(len(u))])[kept], y[kept])[0]
    np.testing.assert_allclose(online.coef[list(ECHOES)], expected[:3], atol=1e-3)


@either
def test_a_short_gap_of_known_length_is_the_same_as_missing_samples(spec):
    (u, y), lost = fir_run(4000), np.arange(4000) % 10 == 9
    gapped, holed = st.SparseTLS(**spec), st.SparseTLS(**spec)
    holed.update(np.where(lost, np.nan, u), np.where(lost, np.nan, y))
    for start in range(0, 4000, 10):
        gapped.update(u[start : start + 9], y[start : start + 9])
        gapped.gap(1)
    assert gapped.model().terms == holed.model().terms
    assert (gapped.samples, miss(gapped.coef) < 0.002) == (3600, True)
    with pytest.raises(ValueError, match="length of a gap"):
        gapped.gap(0)


@either
def test_a_long_silence_of_a_noisy_sensor_leaves_the_taps_alone(spec):
    clean = np.concatenate([HISS[0, :5000], np.zeros(150_000)])
    u = clean + 0.03 * np.random.default_rng(0).normal(size=len(clean))
    online = st.SparseTLS(noise_ratio=None, **spec)
    online.update(u, respond(clean, noise=0.03))
    assert (online.status().health, online.take_changes()) == ("not_excited", [])
    assert miss(online.coef) < 0.01


def test_taps_that_a_tone_cannot_tell_from_others_are_not_passed_off_as_certain():
    online, u = st.SparseTLS(32, noise_ratio=None), np.sin(0.4 * STEPS)
    online.update(u[100:], respond(u)[100:])
    assert (online.status().health, list(online.notices)) == ("not_excited", ["narrow_band"])


@pytest.mark.parametrize("seed", range(12))
def test_a_missing_tap_does_not_pass_for_input_noise_under_a_smooth_input(seed):
    rng = np.random.default_rng(seed)
    source = lfilter([0.19**0.5], [1, -0.9], rng.normal(size=1000))
    taps = {10: 0.4, 76: 0.9, 112: 0.2, 184: -0.2}
    y = respond(source, taps)
    online = st.SparseTLS(200, noise_ratio=0.04)
    online.update(source + 0.05 * rng.normal(size=1000), y)
    assert miss(online.coef, taps) < 0.02
