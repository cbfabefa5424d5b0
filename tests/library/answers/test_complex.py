"""Summaries and responses of complex models, and of FIR models with several inputs."""

import json

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import firwin, freqz, lfilter

import sparsetap as st
from sparsetap.covariance import FREQUENCIES, TWO_SIDED, Covariance
from sparsetap.dictionary.terms import lag_name, parse_term

RATE = 1e6
AMPLIFIER = {"kind": "narmax", "complex": True, "degree": 3, "cross": 1, "conjugate": True}
BENT = {
    "u[k]": 2j,
    "u[k-1]": 0.4,
    "conj(u[k])": 0.02 - 0.01j,
    "u[k]*|u[k-1]|^2": -0.3 + 0.1j,
    "u[k]*|u[k]|": 0.1,
}


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def channel(taps, errors=(), **fields):
    spec = {"kind": "fir", "taps": 400, "complex": True, "rate": RATE}
    names = [lag_name(lag) for lag in taps]
    return st.Model(spec, dict(zip(names, taps.values(), strict=True)), dict(zip(names, errors)), **fields)  # noqa: B905


def paths(arrivals, length):
    return sum(gain * np.sinc(np.arange(length) - delay) for delay, gain in arrivals.items())


def least_squares(true, seed, pole=0.6j, samples=3000):
    """Every tap, from an input whose spectrum leans to one side."""
    rng = np.random.default_rng(seed)
    u = lfilter([1], [1, -pole], noise(rng, samples))
    rows = toeplitz(u, np.zeros(len(true)))
    inverse = np.linalg.inv(rows.conj().T @ rows)
    taps = inverse @ rows.conj().T @ (rows @ true + 0.5 * noise(rng, samples))
    spectrum = len(true) * 0.5**2 / samples * abs(1 - pole * np.exp(-2j * np.pi * TWO_SIDED)) ** 2
    errors = 0.5 * inverse.diagonal().real ** 0.5
    return channel(dict(enumerate(taps)), errors, covariance=Covariance.of_spectrum(spectrum))


def regression(spec, rows, y, names):
    inverse = np.linalg.inv(rows.conj().T @ rows)
    coef = inverse @ rows.conj().T @ y
    covariance = np.mean(abs(y - rows @ coef) ** 2) * inverse
    known = Covariance.of_terms([parse_term(name, 1) for name in names], covariance, np.zeros(3))
    return st.Model(spec, dict(zip(names, coef, strict=True)), covariance=known)


def test_arrivals_have_a_delay_a_gain_and_a_phase():
    model = channel({10: 0.8j, 50: -0.3 - 0.3j}, [0.01, 0.01], carrier_offset=-1e-3)
    summary = json.loads(json.dumps(model.summary(), allow_nan=False))
    found = [[each[key] for key in ("delay", "gain", "phase")] for each in summary["arrivals"]]
    np.testing.assert_allclose(found, [[10e-6, 0.8, np.pi / 2], [50e-6, 0.18**0.5, -0.75 * np.pi]])
    assert summary["arrivals"][0]["errors"]["phase"] == pytest.approx(0.01 / 2**0.5 / 0.8)
    assert summary["gain"] * np.exp(1j * summary["phase"]) == pytest.approx(-0.3 + 0.5j)
    assert summary["carrier_offset"] == pytest.approx(-1000)
    assert summary["delay_spread"] == pytest.approx(40e-6 * (0.64 * 0.18) ** 0.5 / 0.82)
    words = "\n".join(model.describe())
    assert "gain 0.8000 ± 0.0071, phase 90.00 ± 0.51 degrees" in words
    assert "Carrier offset: -1000 Hz" in words


def test_neighbouring_taps_with_phases_of_their_own_are_each_a_path():
    arrivals = channel({10: 1, 11: 0.5j, 13: -0.1}, [0.003] * 3).summary()["arrivals"]
    assert [(round(each["delay"] * RATE), each["gain"]) for each in arrivals] == [
        (10, 1),
        (11, 0.5),
        (13, 0.1),
    ]


@pytest.mark.parametrize(("length", "runs"), [(40, 60), (280, 12)])
def test_errors_and_bands_are_as_wide_as_the_scatter(length, runs):
    true = paths({12.3: 0.8 * np.exp(3j), 24.6: 0.3 * np.exp(-1j)}, length)
    wanted = {"delay": [12.3 / RATE, 24.6 / RATE], "gain": [0.8, 0.3], "phase": [3, -1]}
    scores, covered = [], []
    for seed in range(runs):
        model = least_squares(true, seed)
        arrivals, found = model.summary()["arrivals"], model.frequency_response()
        scores += [
            (each[key] - value) / each["errors"][key]
            for key, values in wanted.items()
            for each, value in zip(arrivals, values, strict=True)
        ]
        response, step = freqz(true, worN=found.frequency, fs=RATE)[1], model.step_response(samples=length)
        held = [
            (found.magnitude_low < abs(response)) & (abs(response) < found.magnitude_high),
            abs(np.angle(response / found.response)) < found.phase_high - found.phase,
            (step.low.imag < true.cumsum().imag) & (true.cumsum().imag < step.high.imag),
        ]
        covered.append([*(np.mean(side) for side in np.array_split(held[0], 2)), *map(np.mean, held[1:])])
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.25
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 4, abs=0.045)


def test_the_few_taps_of_an_oversampled_channel_are_gathered_into_its_paths():
    u, e = noise(np.random.default_rng(0), 2, 4000)
    u, true = lfilter(firwin(63, 0.5), 1, u), {12.3: 0.8 * np.exp(3j), 40.6: 0.3 * np.exp(-1j)}
    spec = {"kind": "fir", "taps": 100, "complex": True, "noise_ratio": None}
    arrivals = st.fit(spec, u, lfilter(paths(true, 100), 1, u) + 0.05 * e).summary()["arrivals"]
    found = [(each["delay"], each["gain"] * np.exp(1j * each["phase"])) for each in arrivals]
    np.testing.assert_allclose(found, list(true.items()), atol=0.02)


def test_a_dense_response_is_read_by_its_peaks():
    taps = paths({30.4: np.exp(2j)}, 400) + 0.06 * noise(np.random.default_rng(0), 400) * (
        np.arange(400) > 60
    )
    first = channel(dict(enumerate(taps))).summary()["arrivals"][0]
    assert [first["delay"] * RATE, first["gain"], first["phase"]] == pytest.approx([30.4, 1, 2], abs=0.03)


def test_the_frequency_response_has_two_sides():
    model = channel({3: 1, 4: 0.5j})
    found = model.frequency_response()
    assert (found.frequency[0], found.frequency[-1]) == (-RATE / 2, RATE / 2)
    wanted = freqz(*model.to_scipy(), worN=found.frequency, fs=RATE)[1]
    np.testing.assert_allclose(found.response, wanted)
    np.testing.assert_allclose(found.magnitude * np.exp(1j * found.phase), wanted)
    assert found.phase[found.frequency == 0] == pytest.approx(np.angle(1 + 0.5j))
    assert model.frequency_response(frequencies=[-RATE / 4]).magnitude == pytest.approx([0.5])
    with pytest.raises(ValueError, match="from -500000 to"):
        model.frequency_response(frequencies=[-RATE])
    np.testing.assert_allclose(model.step_response(samples=9).value, model.simulate(np.ones(9)))


def test_a_complex_pole_rings_on_one_side():
    pole, scores = 0.95 * np.exp(-2j * np.pi * 0.1), []
    for seed in range(40):
        u, e = noise(np.random.default_rng(seed), 2, 2000)
        y = lfilter([0.3j], [1, -pole], u + 0.1 * e)
        spec = {"kind": "narmax", "complex": True, "y_lags": 1}
        model = regression(spec, np.c_[y[:-1], u[1:]], y[1:], ["y[k-1]", "u[k]"])
        summary = model.summary()
        (mode,), gain = summary["resonances"], 0.3j / (1 - pole)
        pairs = (mode, "frequency", -0.1), (summary, "gain", abs(gain)), (summary, "phase", np.angle(gain))
        scores.append([(figures[key] - value) / figures["errors"][key] for figures, key, value in pairs])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1] * 3, abs=0.3)
    found = model.frequency_response()
    assert found.frequency[found.magnitude.argmax()] == pytest.approx(-0.1, abs=0.002)
    np.testing.assert_allclose(model.step_response(samples=50).value, model.simulate(np.ones(50)))
    lag = st.Model(spec, {"y[k-1]": np.exp(-0.1 + 1e-4j), "u[k-2]": 1j}).summary()
    assert (lag["time_constants"], lag["resonances"]) == ([pytest.approx(10)], [])
    assert st.Model(spec, {"y[k-1]": 1.1j, "u[k]": 1}).summary()["stability"] == "unstable"


@pytest.mark.parametrize("level", [0, 0.5 - 0.2j])
def test_a_nonlinear_model_is_read_for_small_signals(level):
    model, small = st.Model(AMPLIFIER, BENT).at(level), 1e-7
    rest = model.simulate(np.full(4, level))[-1]
    along, across = (
        (model.simulate(np.full(4, level + move))[-1] - rest) / move for move in (small, small * 1j)
    )
    direct, image = (along + across) / 2, (along - across) / 2
    summary = json.loads(json.dumps(st.Model.from_json(model.to_json()).summary()))
    assert summary["gain"] * np.exp(1j * summary["phase"]) == pytest.approx(direct, rel=1e-5)
    assert summary["image_rejection"] == pytest.approx(20 * np.log10(abs(direct / image)), abs=1e-3)
    assert complex(*summary["operating_point"]["u"][0]) == level
    assert model.steady_state(level) == pytest.approx(rest)
    assert "small signals about u = " in model.describe()[-1]


def test_the_image_rejection_has_the_error_of_its_scatter():
    scores = []
    for seed in range(60):
        u, e = noise(np.random.default_rng(seed), 2, 500)
        y = 1j * u + 0.1 * u.conj() + 0.1 * e
        summary = regression(AMPLIFIER, np.c_[u, u.conj()], y, ["u[k]", "conj(u[k])"]).summary()
        scores.append((summary["image_rejection"] - 20) / summary["errors"]["image_rejection"])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)
    assert summary["operating_point"] is None


def test_each_input_has_its_own_summary_and_errors():
    spec = {
        "kind": "fir",
        "taps": 50,
        "inputs": 3,
        "delay": [0, 900, 0],
        "names": ["left", "right", "idle", "mic"],
    }
    terms, errors = {"u1[k-10]": 0.8, "u2[k-905]": -0.004}, {"u1[k-10]": 0.01, "u2[k-905]": 1e-4}
    spectra = np.outer([1e-4, 1e-8, np.nan], np.ones(len(FREQUENCIES)))
    model = st.Model(spec, terms, errors, covariance=Covariance.of_spectrum(spectra))
    found = [(each["delay"], each["gain"], each["errors"]["gain"]) for each in map(model.summary, (1, 2))]
    np.testing.assert_allclose(found, [(10, 0.8, 0.01), (905, -0.004, 1e-4)])
    assert model.describe()[-1] == "Gain from idle to mic: 0, since the model does not respond to this input"
    np.testing.assert_array_equal(model.impulse_response(2, 906).value, model.to_scipy(2)[0])


@pytest.mark.parametrize("spec", [AMPLIFIER, {"kind": "fir", "taps": 4, "complex": True}])
def test_a_model_without_terms_has_answers_too(spec):
    model = st.Model(spec, {})
    assert (model.summary()["gain"], model.summary()["phase"]) == (0, None)
    assert not model.step_response().value.any()
    assert not model.frequency_response().magnitude.any()


def test_an_inverted_spectrum_is_named():
    model = st.Model(AMPLIFIER | {"inputs": 2}, {"conj(u1[k-1])": 0.8j})
    inverted, idle = model.describe()[:2]
    assert "I and Q are swapped" in inverted
    assert "does not respond" in idle
    u, spec = noise(np.random.default_rng(0), 3000), {"kind": "fir", "taps": 8, "complex": True}
    online = st.create(spec)
    online.update(u, u.conj())
    assert "I and Q swapped" in online.notices["no_effect"]
    assert "I and Q swapped" in st.fit(spec, u, u.conj()).notices["no_effect"]
