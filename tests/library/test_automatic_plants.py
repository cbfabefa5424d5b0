"""The stream that is given nothing, not even its kind."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from scipy.signal import lfilter

import sparsetap as st
from tests.support.systems import BILINEAR, ECHOES, distance, fir_run, narx_run, respond, room

AUTO = {"auto": True}


def oven(seed, dead, length=3000):
    """Gain 3 and a time constant of 25 samples: the input, the measured output, and the clean one."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, length // 40), 40)
    clean = lfilter(np.r_[np.zeros(dead), 0.12], [1, -0.96], u)
    return u + 5, clean + 20 + 0.05 * rng.normal(size=length), clean + 20


def free_run_error(model, dead):
    u, _, clean = oven(99, dead)
    return np.std((model.simulate(u, clean[:300]) - clean)[300:]) / clean.std()


def steered(length=1100):
    """An integrator under proportional control."""
    rng = np.random.default_rng(0)
    target, u, y = np.repeat(rng.normal(size=length // 25), 25), np.zeros(length), np.zeros(length)
    for k in range(1, length):
        y[k] = y[k - 1] + 0.2 * u[k - 1] + 0.03 * rng.normal()
        u[k] = 1.5 * (target[k] - y[k])
    return u, y


def learn(spec, u, y):
    online = st.create(spec)
    assert np.isfinite(online.update(u, y)).all()
    return online


def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("sparsetap.")]
    kernels = {part for module in modules for part in vars(module).values() if isinstance(part, Dispatcher)}
    return {(kernel.__name__, str(signature)) for kernel in kernels for signature in kernel.signatures}


def test_nothing_is_compiled_after_warming_up():
    st.warm_up()
    before, (u, y) = signatures(), narx_run(1100, colour=0.5)
    holed = np.where(np.arange(len(y)) % 97 == 50, np.nan, np.minimum(y, 1.5))
    for spec, *signals in [
        (AUTO, *oven(0, 30, 1080)[:2]),
        (AUTO, *steered()),
        (AUTO | {"inputs": 2}, np.column_stack([u, u[::-1]])[:600], holed[:600]),
        (AUTO | {"inputs": 0}, None, y[:300]),
        (AUTO | {"penalty": 0.001}, u[:300], y[:300]),
    ]:
        learn(spec, *signals).model()
    assert signatures() - before == set()


def test_a_slow_plant_with_dead_time_gets_a_few_terms_that_can_be_pinned():
    u, y, _ = oven(0, 70)
    model = learn(AUTO, u, y).model()
    assert isinstance(model.spec, st.NarmaxSpec)
    assert len(model.terms) < 10
    assert free_run_error(model, 70) < 0.03
    assert model.spec.forgetting != "auto"
    assert st.create(model.spec.model_dump_json()).spec == model.spec


def test_a_nonlinear_plant_gets_its_own_terms():
    assert distance(learn(AUTO, *narx_run(2100)).model().terms, BILINEAR) < 0.03


def test_a_plant_that_no_free_run_can_judge_is_still_found():
    model = learn(AUTO, *steered()).model()
    assert distance(model.terms, {"y[k-1]": 1, "u[k-1]": 0.2}) < 0.04


@pytest.mark.parametrize("taps", [ECHOES, room(150)], ids=["sparse", "dense"])
def test_an_echo_ends_with_the_fir_filter_although_its_own_past_predicts_it(taps):
    source, hum = np.random.default_rng(0).normal(size=(2, 5000))
    u = lfilter([0.3], [1, -1.6, 0.85], source)
    y = respond(u, taps) + lfilter([0.02], [1, -1.8, 0.95], hum)
    online, plain = st.create(AUTO), st.create(AUTO | {"kind": "fir"})
    assert (y - online.update(u, y))[3000:].std() < 1.1 * (y - plain.update(u, y))[3000:].std()
    assert online.model().spec.kind == "fir"


def test_it_thinks_again_when_the_dead_time_changes():
    u, early, _ = oven(1, 10, 9000)
    online = learn(AUTO, u, np.where(np.arange(len(u)) < 3000, early, oven(1, 90, 9000)[1]))
    assert free_run_error(online.model(), 90) < 0.05


def test_a_plant_that_turns_into_an_echo_changes_its_kind():
    online = learn(AUTO, *narx_run(1100))
    assert online.model().spec.kind == "narmax"
    taps = {40: 0.8, 300: -0.5, 700: 0.3}
    online.update(*fir_run(7000, taps=taps))
    assert online.model().spec.kind == "fir"
    assert distance(online.model().terms, {f"u[k-{lag}]": value for lag, value in taps.items()}) < 0.02


def test_blocks_checkpoints_and_a_gap_change_nothing_across_a_change_of_leader():
    u, y, _ = oven(2, 20, 1200)
    u[300], y[[400, 900]] = np.nan, 1e9
    whole, pieces, predicted = st.create(AUTO), st.create(AUTO), []
    expected = [whole.update(u[:700], y[:700])]
    whole.gap(2)
    expected.append(whole.update(u[700:], y[700:]))
    for part in np.split(np.arange(len(u)), [1, 255, 511, 512, 513, 700, 1023, 1024]):
        predicted.append(pieces.update(u[part], y[part]))
        if part[-1] == 699:
            pieces.gap(2)
        pieces = st.restore(pieces.checkpoint())
    np.testing.assert_array_equal(np.concatenate(predicted), np.concatenate(expected))
    assert pieces.model() == whole.model()
    assert whole.model().spec.kind == "narmax"
    assert pieces.spec == st.parse_spec(AUTO)


def test_what_is_given_is_kept_and_can_be_retuned():
    online = learn(AUTO | {"y_lags": 3, "degree": 2, "rate": 50}, *narx_run(600))
    online.retune(forgetting=0.99, least_change=0.2)
    spec = online.model().spec
    assert (spec.y_lags, spec.degree, spec.rate, spec.forgetting, spec.least_change) == (3, 2, 50, 0.99, 0.2)
    with pytest.raises(ValueError, match="degree cannot change"):
        online.retune(degree=3)


@pytest.mark.parametrize("stream", [AUTO, AUTO | {"kind": "narmax"}], ids=["any kind", "narmax"])
@pytest.mark.parametrize(
    ("spec", "run", "noise"),
    [({"kind": "fir", "taps": 32}, fir_run, 0.01), ({"kind": "narmax", "degree": 2}, narx_run, 0.05)],
    ids=["fir", "narmax"],
)
def test_a_model_of_either_kind_starts_it(stream, spec, run, noise):
    u, y = run(2300)
    model = st.fit(spec, u[:2000], y[:2000])
    online = st.create(stream, warm_start=model)
    assert online.model().terms == pytest.approx(model.terms, rel=1e-6)
    assert np.std((y[2000:] - online.update(u[2000:], y[2000:]))[40:]) < 1.3 * noise


def test_a_thousand_fit_in_two_gibibytes_and_one_holds_no_more_than_is_stated():
    assert 1000 * st.memory_needed(AUTO) < 2048 * 2**20
    data = learn(AUTO, *narx_run(600)).checkpoint()
    tracemalloc.start()
    try:
        online = st.restore(data)
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert online.model().spec.kind == "narmax"
    assert len(data) < held < st.memory_needed(AUTO)


def test_a_model_that_took_over_from_the_taps_raises_alarms():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 480), 5)
    y = lfilter([0, 0.2], [1, -0.8], u * np.where(np.arange(len(u)) < 2000, 1, 0.8))
    online = st.create(AUTO)
    online.update(u, y + 0.002 * rng.normal(size=len(u)))
    assert online.model().spec.kind == "narmax"
    (change,) = online.take_changes()
    assert (2000 < change.sample < 2300, change.size) == (True, pytest.approx(0.2, rel=0.5))
