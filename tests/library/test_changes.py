import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.systems import respond

TAPS = {1: 0.8, 2: -0.5, 5: 0.3}
U = np.random.default_rng(0).normal(size=30_000)
every_filter = pytest.mark.parametrize(
    "spec",
    [{"kind": "fir", "taps": 12}, {"kind": "narmax", "y_lags": 1, "u_lags": 8, "degree": 2}],
    ids=["fir", "narmax"],
)


def switched(*stages):
    """The output of a channel that has the given taps from each given sample on."""
    y = respond(U, TAPS, 0.05)
    for start, taps in stages:
        y[start:] = respond(U, taps, 0.05)[start:]
    return y


def changes(spec, u, y, parts=1):
    online, found = st.create(spec), []
    for part in np.array_split(np.arange(len(y)), parts):
        online.update(u[part], y[part])
        found += online.take_changes()
        online = st.restore(online.checkpoint())
    return found


@every_filter
def test_each_change_is_told_once_with_its_terms_however_the_samples_are_cut(spec):
    y = switched(
        (8000, TAPS | {7: 0.2}), (16_000, {1: 0.8, 2: -0.5, 7: 0.2}), (24_000, {1: 1.1, 2: -0.5, 7: 0.2})
    )
    first, second, third = found = changes(spec, U, y)
    assert all(
        0 <= change.sample - start < 500 for change, start in zip(found, (8000, 16_000, 24_000), strict=True)
    )
    assert "u[k-7]" in first.appeared
    assert second.vanished == pytest.approx({"u[k-5]": 0.3}, abs=0.01)
    assert third.shifted["u[k-1]"][1] > third.shifted["u[k-1]"][0] == third.before["u[k-1]"]
    assert changes(spec, U, y, parts=77) == found


@every_filter
def test_a_change_is_noticed_while_the_last_is_still_being_absorbed(spec):
    found = changes(spec, U, switched((8000, TAPS | {7: 0.5}), (10_500, TAPS | {7: 0.5, 4: 0.6})))
    assert [change.sample // 500 for change in found] == [16, 21]


@every_filter
@pytest.mark.parametrize("forgetting", [0.97, 0.999, 1])
def test_start_up_silence_wild_readings_holes_and_louder_noise_are_no_change(spec, forgetting):
    u = U.copy()
    u[5000:12_000] = 0
    y = respond(u, TAPS, 0.05)
    y[15_000], y[16_000], u[17_000], y[18_000:18_200] = 1e9, 2.0, -500, np.nan
    y[22_000:] += 0.3 * np.random.default_rng(1).normal(size=8000)
    assert changes(spec | {"forgetting": forgetting}, u, y) == []


any_fir = pytest.mark.parametrize(
    "spec", [{"kind": "fir", "taps": 12}, {"auto": True}], ids=["given", "learnt"]
)
STRENGTH = np.linalg.norm(list(TAPS.values()))


@pytest.mark.parametrize(
    "spec", [{"kind": "fir", "taps": 12}, {"auto": True}, {"kind": "narmax", "u_lags": 8}]
)
@pytest.mark.parametrize("gain", [0.1, 0.4])
def test_a_change_has_its_size_and_still_unpacks_into_five(spec, gain):
    (change,) = changes(spec, U, switched((15_000, TAPS | {7: gain})))
    assert change.size == pytest.approx(gain / STRENGTH, rel=0.35)
    assert len(change) == 5


@pytest.mark.parametrize(
    "spec", [{"kind": "fir", "taps": 12}, {"auto": True}, {"kind": "narmax", "u_lags": 8}]
)
def test_a_change_under_the_least_size_raises_no_alarm(spec):
    y = switched((15_000, TAPS | {7: 0.03}))
    assert changes(spec, U, y) == []
    assert len(changes(spec | {"least_change": 0.01}, U, y)) == 1
    assert changes(spec | {"least_change": 0.5}, U, switched((15_000, TAPS | {7: 0.3}))) == []


@any_fir
def test_a_steady_drift_is_one_event(spec):
    drift = 3e-5 * np.maximum(np.arange(len(U)) - 6000, 0)
    assert len(changes(spec, U, switched() + drift * np.roll(U, 7))) == 1


@pytest.mark.parametrize("spec", [{"kind": "fir", "taps": 8, "noise_ratio": None}, {"auto": True, "taps": 8}])
def test_a_misfit_that_depends_on_the_inputs_spectrum_is_no_change(spec):
    poles = np.random.default_rng(2).uniform(-0.9, 0.9, 30)
    u = np.concatenate(
        [lfilter([(1 - p**2) ** 0.5], [1, -p], part) for p, part in zip(poles, np.split(U, 30), strict=True)]
    )
    assert changes(spec, u, respond(u, TAPS | {8: 0.1, 9: 0.1}, 0.01)) == []


@pytest.mark.parametrize("spec", [{"kind": "fir", "taps": 320}, {"auto": True}], ids=["given", "learnt"])
def test_a_dense_response_that_changes_is_one_event(spec):
    y = respond(U, dict(enumerate(U[:300] / 17)), 0.05) * np.where(np.arange(len(U)) < 20_000, 1, 1.5)
    (change,) = changes(spec, U, y)
    assert 20_000 < change.sample < 25_000
    assert change.size == pytest.approx(0.5, rel=0.4)


def stepped(seed, hold):
    return np.repeat(np.random.default_rng(seed).uniform(-1, 1, len(U) // hold), hold)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_plants_change_is_sized_by_its_answer_to_the_input(seed):
    u = stepped(seed, 50)
    y = lfilter([0, 0.04], [1, -0.96], u * np.where(np.arange(len(u)) < 20_000, 1, 1.4)) + 0.002 * U
    (change,) = changes({"kind": "narmax"}, u, y)
    assert 20_000 < change.sample < 21_000
    assert change.size == pytest.approx(0.4, rel=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_coarse_readings_and_a_new_operating_point_are_no_change(seed):
    u = stepped(seed, 400)
    assert changes({"kind": "narmax"}, u, np.round(lfilter([0, 0.4], [1, -0.985], u) + 0.1 * U)) == []
    u = 2 + stepped(seed, 2000) + 0.1 * U
    y = lfilter([0, 1], [1, -0.7], np.sqrt(u)) + 0.02 * U[::-1]
    assert changes({"kind": "narmax"}, u, y) == []
