"""With nothing given but that the signals are complex, or that there are several inputs."""

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.amplifiers import amplified, noise, ofdm, rapp, removed, saleh

AUTO = {"auto": True, "complex": True}
LENGTH = 5000


def learnt(spec, u, y):
    online = st.create(spec | {"inputs": u.size // len(y)})
    online.update(u, y)
    return online.model()


both_ways = pytest.mark.parametrize("learn", [st.fit, learnt], ids=["batch", "online"])


@both_ways
@pytest.mark.parametrize(("curve", "delay", "unit"), [(rapp, 0, 1.0), (saleh, 300, 3e4)])
def test_an_amplifier_is_modelled_down_to_its_noise(learn, curve, delay, unit):
    rng = np.random.default_rng(0)
    u, fresh = ofdm(rng, LENGTH), 0.9 * ofdm(rng, LENGTH)
    model = learn(AUTO, unit * u, amplified(u, curve, delay) + 0.01 * noise(rng, LENGTH))
    assert (model.spec.kind, model.spec.conjugate) == ("narmax", False)
    assert len(model.terms) < 50
    assert removed(amplified(fresh, curve, delay), model.simulate(unit * fresh)) > 44


@both_ways
def test_an_imbalance_alone_gets_conjugate_terms_and_no_others(learn):
    rng = np.random.default_rng(1)
    u = noise(rng, LENGTH)
    model = learn(AUTO, u, np.roll(u + 0.05j * u.conj(), 20) + 0.01 * noise(rng, LENGTH))
    assert model.terms == pytest.approx({"1": 0, "u[k-20]": 1, "conj(u[k-20])": 0.05j}, abs=0.001)


@both_ways
@pytest.mark.parametrize("symbols", [0, 2, 4], ids=["Gaussian", "BPSK", "QPSK"])
def test_a_linear_channel_stays_linear_although_its_input_is_noisy(learn, symbols):
    rng = np.random.default_rng(2)
    u = np.exp(2j * np.pi * rng.integers(symbols, size=LENGTH) / symbols) if symbols else noise(rng, LENGTH)
    y = np.roll(u, 7) + 0.5j * np.roll(u, 90) + 0.01 * noise(rng, LENGTH)
    assert learn(AUTO, u + 0.1 * noise(rng, LENGTH), y).spec.kind == "fir"


def test_each_path_behind_an_amplifier_gets_its_own_distortion():
    rng = np.random.default_rng(3)
    u, taps = noise(rng, LENGTH), np.zeros(200, complex)
    taps[5::14] = 0.85 ** np.arange(14)
    y = lfilter(taps, 1, u - 0.05 * u * abs(u) ** 2) + 0.01 * noise(rng, LENGTH)
    assert st.fit(AUTO, u, y).spec.nonlinear_lags == tuple(range(5, 200, 14))


def test_a_fit_takes_a_carrier_offset_out_first():
    rng = np.random.default_rng(4)
    u, turn = ofdm(rng, LENGTH), np.exp(-2j * np.pi * 1e-3 * np.arange(LENGTH)[::-1])
    model = st.fit(AUTO, u, amplified(u) * turn + 0.01 * noise(rng, LENGTH))
    assert model.carrier_offset == pytest.approx(1e-3, rel=1e-3)
    assert "carrier_offset" in model.notices
    assert removed(amplified(u), model.simulate(u)) > 40


def test_fields_that_are_given_stand():
    rng = np.random.default_rng(5)
    u, given = ofdm(rng, LENGTH), {"degree": 3, "cross": 0, "conjugate": True, "u_lags": (0, 1, 2, 3)}
    fit = st.batch.identify(AUTO | given, u, amplified(u) + 0.01 * noise(rng, LENGTH))
    assert {name: getattr(fit.model.spec, name) for name in given} == given
    assert fit.model.spec.lags[1] == given["u_lags"]
    assert set(fit.choices) == {"nonlinear lags"}


@both_ways
def test_a_complex_series_without_inputs_gets_an_autoregression(learn):
    y = lfilter([1], [1, -0.9j], noise(np.random.default_rng(6), LENGTH))
    model = learn(AUTO, np.empty((LENGTH, 0)), y)
    assert model.terms == pytest.approx({"1": 0, "y[k-1]": 0.9j}, abs=0.04)


def test_a_stream_follows_an_amplifier_into_compression_and_out_again():
    rng, online, kinds = np.random.default_rng(7), st.create(AUTO), []
    for curve in (np.positive, rapp, np.positive):
        u = ofdm(rng, 16_000)
        y = amplified(u, curve, 4) + 0.01 * noise(rng, len(u))
        assert removed(y, online.update(u, y)) > 39
        kinds.append(online.model().spec.kind)
    assert kinds[:2] == ["fir", "narmax"]


@both_ways
def test_echoes_of_two_real_inputs_get_taps_and_a_plant_of_two_does_not(learn):
    rng = np.random.default_rng(8)
    u, hiss = rng.normal(size=(LENGTH, 2)), 0.01 * rng.normal(size=LENGTH)
    true = {"u1[k-3]": 0.8, "u1[k-400]": -0.4, "u2[k-90]": 0.5, "u2[k-250]": 0.3}
    y = st.Model({"kind": "fir", "taps": 500, "inputs": 2}, true).simulate(u)
    assert learn({"auto": True}, u, y + hiss).terms == pytest.approx({"1": 0} | true, abs=0.002)
    y = lfilter([0, 1], [1, -0.9], u @ [0.2, -0.1])
    assert learn({"auto": True}, u, y + hiss).spec.kind == "narmax"


def test_a_general_method_fits_the_taps_of_several_inputs():
    u = np.random.default_rng(9).normal(size=(500, 2))
    spec, true = {"kind": "fir", "taps": 4, "inputs": 2, "delay": [0, 10]}, {"u1[k-1]": 1, "u2[k-12]": -2}
    model = st.fit(spec, u, st.Model(spec, true).simulate(u), method="lasso-path")
    assert {"1": 0} | model.terms == pytest.approx({"1": 0} | true, abs=1e-6)
