"""A response outside the taps is reported, and nothing else is."""

import re

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from sparsetap.channels.delay import survey

COUNT, PAST = 8000, 3000


def inputs(seed):
    rng, time = np.random.default_rng(seed), np.arange(COUNT + PAST)
    hiss = rng.normal(size=len(time))
    return {
        "white": hiss,
        "red": lfilter([0.1], [1, -0.99], hiss),
        "oversampled": lfilter(*butter(8, 0.1), 3 * hiss),
        "tone": np.sin(0.3 * time + seed),
        "square": np.sign(np.sin(2 * np.pi * (time + 0.5) / (300 + 100 * seed))),
        "repeated": np.resize(hiss[:1023], len(time)),
        "pulses": 1.0 * (rng.random(len(time)) < 0.001),
    }


def notices_for(u, echoes, lags):
    noise = 0.05 * np.random.default_rng(9).normal(size=len(u))
    y = noise + sum(gain * np.roll(u, lag) for lag, gain in echoes.items())
    residual = y - sum(gain * np.roll(u, lag) for lag, gain in echoes.items() if lag in lags)
    return survey(u, y[PAST:], residual[PAST:], np.ones(COUNT), lags)


@pytest.mark.parametrize("kind", ["white", "red", "oversampled"])
def test_an_output_that_comes_first(kind):
    found = notices_for(inputs(0)[kind], {-400: 1.0, -350: 0.3}, range(200))
    assert list(found) == ["y_leads_u"]
    assert re.search("about (390|400) ", found["y_leads_u"])


@pytest.mark.parametrize("kind", ["white", "red"])
@pytest.mark.parametrize("echoes", [{110: 1.0, 900: 0.3}, {2500: 1.0}, {20: 1.0, 150: 0.5}])
def test_the_suggested_taps_hold_the_response(kind, echoes):
    sentence = notices_for(inputs(0)[kind], echoes, range(100, 200))["response_too_long"]
    delay, taps = map(int, re.findall(r"to (\d+)[,.]", sentence)[-2:])
    assert all(delay <= lag < delay + taps for lag in echoes)


@pytest.mark.parametrize("kind", inputs(0))
def test_no_notice_for_a_response_that_fits_or_for_unrelated_signals(kind):
    u = inputs(0)[kind]
    assert notices_for(u, {0: 1.0, 199: -0.5}, range(200)) == {}
    for other in inputs(1).values():
        assert survey(u, other[PAST:], other[PAST:], np.ones(COUNT), range(200)) == {}
    # Nor while a filter has yet to learn it.
    y = np.roll(u, 50)[PAST:]
    assert survey(u, y, y, np.ones(COUNT), range(200)) == {}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [0, 1, 128, 500])
@pytest.mark.parametrize("scale", [0, 1e-320, 1e307])
def test_any_length_and_scale(count, scale):
    u = scale * np.random.default_rng(0).normal(size=count)
    for lags in (range(1), range(10_000, 20_000)):
        assert survey(u, u, 0 * u, np.ones(count), lags) == {}


def test_a_complex_response_beyond_the_taps_is_noticed():
    u = np.random.default_rng(0).normal(size=(4000, 2)) @ [1, 1j]
    y = 1j * np.roll(u, 300)
    assert list(survey(u, y, y, np.ones(len(y)), range(200))) == ["response_too_long"]
    assert list(survey(y, u, u, np.ones(len(y)), range(200))) == ["y_leads_u"]
