import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import cont2discrete, dimpulse, firwin, freqz, lfilter

import sparsetap as st
from sparsetap.covariance import Covariance
from sparsetap.dictionary.terms import dictionary, lag_name, parse_term


def taps_of(response, **labels):
    terms = {lag_name(lag): value for lag, value in enumerate(response)}
    return st.Model(st.FirSpec(taps=len(response), **labels), terms)


def plant_of(b, a, delay=0, **labels):
    terms = {f"y[k-{lag}]": -value for lag, value in enumerate(a) if lag}
    terms |= {lag_name(delay + lag): value for lag, value in enumerate(b)}
    lags = tuple(range(delay, delay + len(b)))
    return st.Model(st.NarmaxSpec(y_lags=len(a) - 1, u_lags=lags, **labels), terms)


def sampled(numerator, denominator):
    b, a, _ = cont2discrete((numerator, denominator), 1.0)
    return b[0], a


def as_taps(b, a, delay=0):
    return taps_of(lfilter(b, a, np.eye(1, 1200, delay)[0]))


@pytest.mark.parametrize("form", [plant_of, as_taps])
@pytest.mark.parametrize("constants", [[30], [40, 8], [20, 20], [50, 12, 3]])
def test_lags_are_read_as_the_continuous_plant_has_them(form, constants):
    denominator = np.poly([-1 / each for each in constants]) * np.prod(constants)
    found = form(*sampled([-2.0], denominator), 25).labelled(rate=2).summary()
    assert found["gain"] == pytest.approx(-2, rel=1e-3)
    assert found["delay"] == pytest.approx(12.5, abs=0.1)
    assert found["time_constants"] == pytest.approx(np.array(constants) / 2, rel=0.01)
    assert (found["resonances"], found["arrivals"], found["operating_point"]) == ([], [], None)


def test_a_dead_time_may_end_between_samples_or_be_very_long():
    pole, early = np.exp(-1 / 30), np.exp(-0.3 / 30)
    model = plant_of([1 - early, early - pole], [1, -pole], 32_767)
    assert model.summary()["delay"] == pytest.approx(32_766.7, abs=0.01)
    step = model.step_response()
    assert step.value == pytest.approx(np.maximum(1 - np.exp(np.minimum(32_766.7 - step.time, 0) / 30), 0))


@pytest.mark.parametrize("form", [plant_of, as_taps])
def test_resonances_come_strongest_first(form):
    slow, fast = ([1, 2 * damping * turn, turn**2] for turn, damping in ((0.2, 0.2), (0.9, 0.02)))
    numerator = np.polyadd(0.04 * np.array(fast), 0.81 * np.array(slow))
    found = form(*sampled(numerator, np.polymul(slow, fast))).labelled(rate=2 * np.pi).summary()
    modes = [mode[name] for mode in found["resonances"] for name in ("frequency", "damping")]
    assert modes == pytest.approx([0.9, 0.02, 0.2, 0.2], rel=1e-3)
    assert found["time_constants"] == []


@pytest.mark.parametrize("noise", [[1, -0.5], [1, -1.2, 0.81], [1, -1]])
def test_poles_that_a_zero_cancels_are_not_the_plants(noise):
    found = plant_of(np.convolve([0, 0.2], noise), np.convolve([1, -0.9], noise)).summary()
    assert (found["gain"], found["time_constants"]) == (pytest.approx(2), pytest.approx([-1 / np.log(0.9)]))
    assert (found["resonances"], found["drift"]) == ([], noise == [1, -1])


def test_a_pole_and_a_zero_near_one_give_one_gain_in_every_answer():
    """They turn the gain from 2 to -2, and a simulation does go there."""
    model = plant_of(np.convolve([0, 0.2], [1, -1.0001]), np.convolve([1, -0.9], [1, -0.9999]))
    terms = [parse_term(name, 1) for name in model.terms]
    model = replace(model, covariance=Covariance.of_terms(terms, 1e-8 * np.eye(len(terms)), np.zeros(3)))
    gains = [
        model.summary()["gain"],
        model.simulate(np.ones(100_000))[-1],
        model.step_response(samples=100_000).value[-1],
        model.frequency_response(frequencies=[0]).response[0],
    ]
    assert (model.summary()["drift"], gains) == (True, pytest.approx([-2] * 4, rel=0.01))


def test_small_far_lags_make_no_resonances():
    found = plant_of([0, 0.1], [1, -0.95, 0, 0, 0, 0, 0, 0, 0.01, -0.01]).summary()
    assert (len(found["time_constants"]), found["resonances"]) == (1, [])


def test_integrators_and_unstable_models_have_no_gain():
    u, noise = np.random.default_rng(0).normal(size=(2, 2000))
    tank = st.fit(
        {"kind": "narmax", "y_lags": 1, "rate": 4}, u, lfilter([0, 1], [1, -1], 0.5 * u + 0.05 * noise)
    )
    found = tank.summary()
    assert (found["gain"], found["stability"], found["time_constants"]) == (None, "integrating", [])
    assert found["ramp"] == pytest.approx(2, abs=4 * found["errors"]["ramp"])
    assert "integrates" in tank.describe()[0]
    for a in ([1, -1.05], [1, 0, 1.1], np.r_[1, np.zeros(400), -1.2]):
        assert plant_of([0, 1], a).describe()[0] == "Gain: none, since the model is unstable"


def test_a_long_loop_has_its_gain_and_its_response():
    a = np.r_[1, -0.3, np.zeros(998), -0.5]
    model = plant_of([0, 1], a)
    assert model.summary()["gain"] == pytest.approx(5)
    assert model.step_response(samples=3500).value == pytest.approx(lfilter([0, 1], a, np.ones(3500)))


@pytest.mark.parametrize("window", [lambda offsets: 1, lambda offsets: np.exp(-((offsets / 12) ** 2))])
def test_two_echoes_between_samples_are_two_arrivals(window):
    first, second = np.arange(300) - np.array([[40.3], [180.65]])
    found = taps_of(np.sinc(first) * window(first) - 0.4 * np.sinc(second) * window(second)).summary()
    assert [echo["delay"] for echo in found["arrivals"]] == pytest.approx([40.3, 180.65], abs=0.02)
    assert [echo["gain"] for echo in found["arrivals"]] == pytest.approx([1, -0.4], abs=0.02)
    assert (found["delay"], found["resonances"]) == (found["arrivals"][0]["delay"], [])


def test_a_fading_train_of_echoes_is_no_lag():
    response = np.zeros(500)
    response[10::50] = 0.7 ** np.arange(10)
    found = taps_of(response).summary()
    assert [echo["delay"] for echo in found["arrivals"]] == pytest.approx(range(10, 500, 50))
    assert found["time_constants"] == []


def test_a_room_gives_its_few_strongest_arrivals():
    room = np.r_[np.zeros(100), 0.08 * np.random.default_rng(0).normal(size=1500) * 0.997 ** np.arange(1500)]
    room[[100, 230, 410]] = 1.0, -0.7, 0.6
    found = taps_of(room).summary()
    assert len(found["arrivals"]) <= 5
    assert {100, 230, 410} <= {round(echo["delay"]) for echo in found["arrivals"]}
    assert (round(found["delay"]), found["resonances"]) == (100, [])


BENT = st.NarmaxSpec(
    inputs=2,
    y_lags=1,
    u_lags=1,
    degree=2,
    shapes=("sqrt(y)", "min(u1,5)", "abs(u2)", "max(u2,-3)", "sign(u1)"),
    rbf={"centres": [[4, 2, -1]], "width": 2},
)


@pytest.mark.parametrize("input", [1, 2])
def test_a_nonlinear_model_responds_to_a_small_step_as_its_linearisation(input):
    sizes = np.random.default_rng(0).uniform(0.005, 0.02, BENT.size)
    terms = dict(zip(dictionary(BENT), sizes, strict=True)) | {"y[k-1]": 0.6, "1": 1.0}
    model, u = st.Model(BENT, terms).at(2, -1), np.tile([2.0, -1.0], (400, 1))
    u[300:, input - 1] += 1e-6
    y, found = model.simulate(u), model.summary(input)
    assert found["operating_point"] == {"u": [2, -1], "y": pytest.approx(y[299])}
    assert model.steady_state(2, -1) == pytest.approx(y[299])
    assert model.step_response(input, 100).value == pytest.approx(
        (y[300:] - y[299]) / 1e-6, rel=1e-4, abs=1e-7
    )
    assert found["gain"] == pytest.approx((y[-1] - y[299]) / 1e-6, rel=1e-4)


def test_models_remember_where_they_were_fitted():
    rng = np.random.default_rng(0)
    u = 50 + rng.uniform(-1, 1, 1500)
    y = lfilter([0, 0.1], [1, -0.5], u**2, zi=[500])[0] + 0.01 * rng.normal(size=1500)
    live = st.create(
        spec := {"kind": "narmax", "degree": 2, "names": ["valve", "flow"], "units": ["%", "l/s"]}
    )
    live.update(u, y)
    fitted = st.fit(spec, u, y)
    for model in (fitted, live.model(), replace(fitted, means=(), covariance=None)):
        found = st.Model.from_json(model.to_json()).summary()
        assert found["operating_point"]["u"] == pytest.approx([50], abs=0.1)
        assert (found["gain"], found["units"]["gain"]) == (pytest.approx(20, rel=0.01), "l/s/%")
        assert (found["errors"]["gain"] is None) == (model.covariance is None)
        assert model.describe()[0].startswith("Gain from valve to flow: ")


def test_the_releases_models_have_figures_but_no_errors_that_need_a_covariance():
    stored = json.loads((Path(__file__).parents[2] / "formats" / "model-1.json").read_text())
    model = st.Model.from_dict(stored)
    assert model.summary()["errors"]["gain"] is None
    assert np.isnan(model.frequency_response().magnitude_high).all()
    echo = st.Model(st.FirSpec(taps=99), {"u[k-9]": 0.5, "u[k-70]": 0.25}, {"u[k-9]": 0.01, "u[k-70]": 0.02})
    found = echo.summary()
    assert (found["gain"], found["errors"]["gain"]) == (0.75, None)
    assert [each["errors"] for each in found["arrivals"]] == [
        {"delay": None, "gain": e} for e in (0.01, 0.02)
    ]


def test_responses_are_scipys():
    b, a = np.r_[np.zeros(300), 0.3, 0.1], np.array([1, -1.5, 0.7])
    model = plant_of(b[300:], a, 300, rate=50)
    waves = model.frequency_response()
    assert waves.response == pytest.approx(freqz(b, a, waves.frequency, fs=50)[1])
    dense = np.linspace(0, 25, 5000)
    phase = np.unwrap(np.angle(freqz(b, a, dense, fs=50)[1]))
    assert waves.phase == pytest.approx(np.interp(waves.frequency, dense, phase), abs=1e-3)
    time, (value,) = dimpulse(model.to_dlti(), n=350)
    assert np.array(model.impulse_response(samples=350)[:2]) == pytest.approx(np.array([time, value[:, 0]]))
    for call, cause in (
        (lambda: model.frequency_response(frequencies=[26]), "half of the rate"),
        (lambda: model.step_response(samples=0), "samples must"),
        (lambda: model.summary(2), "input must"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize("online", [False, True])
def test_bands_are_wide_where_the_input_was_empty(online):
    rng = np.random.default_rng(0)
    u = lfilter(firwin(101, 0.4, window=("kaiser", 12)), 1, rng.normal(size=12_200))
    response = rng.normal(size=300) * 0.99 ** np.arange(300) / 7
    u, y = u[200:], lfilter(response, 1, u)[200:] + 0.01 * rng.normal(size=12_000)
    live = st.create(spec := {"kind": "fir", "taps": 300, "noise_ratio": None, "forgetting": 1})
    live.update(u[: 12_000 * online], y[: 12_000 * online])
    waves = (live.model() if online else st.fit(spec, u, y)).frequency_response()
    true, width = (
        abs(freqz(response, 1, waves.frequency, fs=1)[1]),
        waves.magnitude_high - waves.magnitude_low,
    )
    empty = waves.frequency > 0.27
    assert np.median(width[empty]) > 20 * np.median(width[waves.frequency < 0.15])
    assert np.mean(((waves.magnitude_low <= true) & (true <= waves.magnitude_high))[empty]) > 0.8


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_any_model_has_answers(seed):
    rng = np.random.default_rng(seed)
    specs = (
        BENT,
        st.FirSpec(taps=40, delay=3),
        st.NarmaxSpec(y_lags=4, u_lags=4),
        st.NarmaxSpec(inputs=0, e_lags=2),
    )
    for spec in specs * 8:
        names = [lag_name(lag) for lag in spec.lags] if spec.kind == "fir" else list(dictionary(spec))
        names = rng.permutation(names)[: rng.choice([0, 1, 2, 5, 40])].tolist()
        values = rng.choice([1, -1, 0.5, 0.3], len(names)) * rng.choice([1, 1, 1, 1e-300, 1e-40, 1e40, 1e300])
        errors = dict.fromkeys(names, rng.choice([0, 0.01, 1e200, -1]))
        model = st.Model(spec, dict(zip(names, values, strict=True)), errors)
        json.dumps(model.summary(), allow_nan=False)
        assert model.describe()
        assert len({len(part) for part in model.step_response()}) == 1
        assert len({len(part) for part in model.frequency_response()}) == 1


def test_a_damaged_covariance_is_refused():
    with pytest.raises(ValueError, match=r"damaged.*triangle"):
        st.Model.from_dict(taps_of([1]).to_dict() | {"covariance": {"terms": ["1"], "root": [[1, 2]]}})
