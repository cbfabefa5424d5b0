"""A stream that follows a transfer function."""

import numpy as np
import pytest

import sparsetap as st
from tests.support.plants import lag, steps

AUTO = {"auto": True}


def plant(gains, seed=0):
    rng = np.random.default_rng(seed)
    u = steps(rng, len(gains), 25)
    return u, 5 + lag(gains * u, 4) + 0.02 * rng.normal(size=len(u))


def test_when_the_gain_falls_it_follows_or_says_that_it_is_relearning():
    u, y = plant(np.where(np.arange(4000) < 3000, 0.8, 0.6))
    online = st.create(AUTO)
    online.update(u[:3000], y[:3000])
    for start in range(3000, 4000, 20):
        online.update(u[start : start + 20], y[start : start + 20])
        model = online.model()
        assert 0.55 < model.summary()["gain"] < 0.85 or model.health != "tracking"
    assert (model.health, model.summary()["gain"]) == ("tracking", pytest.approx(0.6, abs=0.01))
    (change,) = online.take_changes()
    assert change.size == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize("wear", [0, 0.3])
def test_a_slow_wear_raises_an_alarm_and_a_steady_plant_none(wear):
    online = st.create(AUTO)
    online.update(*plant(np.interp(np.arange(16_000), [4000, 16_000], [1, 1 - wear])))
    assert bool(online.take_changes()) == bool(wear)
    assert online.model().summary()["gain"] == pytest.approx(1 - wear, abs=0.06)


def test_a_warm_start_shows_the_fits_own_figures_and_health():
    u, y = plant(np.ones(2100))
    model = st.fit(AUTO, u[:2000], y[:2000])
    online = st.create(AUTO, warm_start=model)
    for count in (0, 100):
        online.update(u[2000 : 2000 + count], y[2000 : 2000 + count])
        assert online.status().health == "tracking"
        assert online.model().summary()["gain"] == pytest.approx(model.summary()["gain"], rel=0.01)


def test_the_model_stands_through_a_long_rest():
    u, y = plant(np.ones(3000))
    online = st.create(AUTO)
    online.update(u, y)
    rest = np.append(u, np.full(50_000, u[-1]))
    quiet = 5 + lag(rest, 4) + 0.02 * np.random.default_rng(1).normal(size=len(rest))
    online.update(rest[3000:], quiet[3000:])
    assert (online.status().health, online.take_changes()) == ("not_excited", [])
    assert online.model().summary()["gain"] == pytest.approx(1, abs=0.01)
