"""Batch fits leave out what is wild, and keep what is only rare."""

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from sparsetap.batch.screening import differences, screened
from tests.support.systems import BILINEAR, ECHOES, distance, fir_run, narx_run, respond

PLANTS = {
    "narmax": ({"kind": "narmax", "degree": 2}, narx_run, BILINEAR),
    "fir": ({"kind": "fir", "taps": 32}, fir_run, {f"u[k-{lag}]": value for lag, value in ECHOES.items()}),
}
SPOTS = [400, 1500, 1501, 2600]


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize(
    ("in_u", "in_y"), [(None, 20), (None, -1e9), (30, None), (1e6, None), (-9999, -9999)]
)
def test_spikes_and_error_codes_are_left_out_and_named(plant, in_u, in_y):
    spec, run, true = PLANTS[plant]
    u, y = run(3000)
    for signal, value in ((u, in_u), (y, in_y)):
        signal[SPOTS] = signal[SPOTS] if value is None else value
    given = u.copy(), y.copy()
    fit = st.batch.identify(spec, u, y)
    assert distance(fit.model.terms, true) < 0.01
    assert fit.left_out == [SPOTS]
    assert fit.notes[0] == "4 sample(s) held a wild reading and were left out: 400, 1500, 1501, 2600."
    assert np.array_equal(given, (u, y))
    assert distance(st.fit(spec, u, y, screen=False).terms, true) > 0.05


def rare_but_real(seed):
    rng = np.random.default_rng(seed)
    pulses, hiss = 1.0 * (rng.random(6000) < 0.002), 1e-3 * rng.normal(size=(2, 6000))
    rare_step = 1.0 * ((np.arange(6000) // 200) == 7)
    ringing = [1, -2 * 0.999 * np.cos(0.3), 0.999**2]
    yield pulses, respond(pulses, seed=seed)
    yield pulses + hiss[0], lfilter([0, 1], ringing, pulses) + hiss[1]
    yield rare_step + hiss[0], lfilter([0, 0.01], [1, -0.99], rare_step) + hiss[1]
    yield rare_step, np.roll(rare_step, 3) * 40 + hiss[1]


@pytest.mark.parametrize("seed", range(5))
def test_pulses_and_steps_are_kept(seed):
    spec = st.parse_spec({"kind": "fir", "taps": 32})
    for case, (u, y) in enumerate(rare_but_real(seed)):
        given = u[:, None], y
        assert differences(given, screened(given, spec)) == [], case


@pytest.mark.parametrize("seed", range(3))
def test_heavy_tails_lose_next_to_nothing(seed):
    u = np.random.default_rng(seed).standard_t(1.5, 6000)
    fit = st.batch.identify(PLANTS["fir"][0], u, respond(u, seed=seed))
    assert len(fit.left_out[0]) <= 6
    assert distance(fit.model.terms, PLANTS["fir"][2]) < 1e-3


@pytest.mark.parametrize("gain", [0.8, 0.8j])
def test_zeros_for_lost_samples_do_not_shrink_the_taps(gain):
    u, noise = np.random.default_rng(0).normal(size=(2, 3000))
    y, lost = gain * np.roll(u, 3) + 0.02 * noise, [*range(1000, 1300), *range(2900, 3000)]
    y[lost] = 0
    spec = {"kind": "fir", "taps": 8, "noise_ratio": None, "complex": np.iscomplexobj(y)}
    fit = st.batch.identify(spec, u, y)
    assert fit.left_out == [lost]
    assert abs(fit.model.terms["u[k-3]"] - gain) < 0.003
    assert abs(st.fit(spec, u, y, screen=False).terms["u[k-3]"]) < 0.75
    for other in ({"auto": True}, {"kind": "narmax"}):
        given = u[:, None], y
        assert (
            differences(given, screened(given, st.parse_spec(other | {"complex": spec["complex"]}))) == lost
        )


def real_zeros(seed):
    rng, k = np.random.default_rng(seed), np.arange(6000)
    hiss = rng.normal(size=6000)
    bursts, slow = hiss * (k // 500 % 2), lfilter([0.01], [1, -1.96, 0.9604], hiss)
    yield "a pause", bursts, np.roll(bursts, 20)
    yield "a delay", hiss, np.append(np.zeros(100), hiss[:-100])
    yield "a limit", hiss, np.maximum(slow, 0)
    yield "a dead band", hiss, slow - np.clip(slow, -0.5, 0.5)
    yield "a cut-off", hiss, slow * (abs(slow) > 0.5)
    yield "a coarse sensor", hiss, np.round(slow)


@pytest.mark.parametrize("seed", range(3))
def test_real_zeros_are_kept(seed):
    spec = st.parse_spec({"kind": "fir", "taps": 128})
    for case, u, y in real_zeros(seed):
        given = u[:, None], y
        assert differences(given, screened(given, spec)) == [], case
