"""An FIR filter with nothing set, beside what it would give if it were told."""

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.systems import ECHOES, columns, distance, fir_run, miss, respond

TRUE = {f"u[k-{lag}]": value for lag, value in ECHOES.items()}
HISS = np.random.default_rng(7).normal(size=(3, 30_000))


def learnt(u, y, **spec):
    online = st.SparseTLS(**spec)
    online.update(u, y)
    return online


def test_what_is_given_is_kept_and_the_rest_is_learnt():
    assert st.parse_spec({"auto": True}).fir().learnt == ("taps", "delay", "forgetting", "noise_ratio")
    assert st.SparseTLS(200, auto=True).spec.learnt == ("forgetting", "noise_ratio")
    assert st.SparseTLS(200, noise_ratio="auto").spec.learnt == ("noise_ratio",)
    spec = learnt(*fir_run(), auto=True, delay=2, forgetting=0.99, noise_ratio=None).model().spec
    assert (spec.delay, spec.forgetting, spec.noise_ratio, spec.learnt) == (2, 0.99, None, ())
    assert {"auto", "reach", "least_change"}.isdisjoint(st.SparseTLS(8).spec.model_dump())


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({}, "taps is required"),
        ({"taps": 8, "delay": "auto"}, "only if taps"),
        ({"auto": True, "taps": 8, "reach": 100}, "one or the other"),
        ({"auto": 1}, "taps is required"),
        ({"auto": True, "penalty": {"weight": 1, "low": 0.1, "high": 0.2}}, "set by hand"),
    ],
)
def test_a_contradictory_spec_names_its_fault(spec, cause):
    with pytest.raises(ValueError, match=cause):
        st.SparseTLS(**spec)


@pytest.mark.parametrize(("delay", "reach"), [(0, 8192), (8100, 8192), (12_000, 16_384)])
def test_the_delay_and_length_are_found_and_can_be_pinned(delay, reach):
    late = {lag + delay: value for lag, value in ECHOES.items()}
    u, y = fir_run(delay + 8000, taps=late)
    model = learnt(u, y, auto=True, reach=reach).model()
    assert distance(model.terms, {f"u[k-{lag}]": value for lag, value in late.items()}) < 1e-3
    assert (model.health, model.notices) == ("tracking", {})
    assert model.spec.taps <= 96
    assert distance(learnt(u, y, **model.spec.model_dump()).model().terms, model.terms) < 2e-3


@pytest.mark.parametrize(("input_noise", "noise", "gain"), [(0, 0.7, 1e3), (0.3, 0.01, 1e-3), (0.3, 0.3, 1)])
def test_the_noise_ratio_is_learnt_in_any_units(input_noise, noise, gain):
    u, y = fir_run(20_000, noise=noise, input_noise=input_noise)
    online = learnt(u, gain * y, taps=32, auto=True)
    # Least squares would be 0.08 off where the input is noisy, and a ratio of 1 far more where it is not.
    assert miss(online.coef / gain) < 0.02
    assert (online.model().spec.noise_ratio is None) == (input_noise == 0)


def test_a_given_ratio_that_the_data_contradict_gets_a_notice_until_it_is_mended():
    u, y = fir_run(12_000, noise=0.6)
    online = learnt(u[:8000], y[:8000], taps=32)
    assert list(online.notices) == list(online.model().notices) == ["noise_ratio"]
    online.retune(noise_ratio="auto")
    online.update(u[8000:], y[8000:])
    assert online.notices == {}
    assert miss(online.coef) < 0.06


def test_one_tap_says_nothing_of_the_ratio_and_the_model_says_so():
    model = learnt(*fir_run(8000, taps={4: 1.0}, input_noise=0.4), auto=True).model()
    assert (model.spec.noise_ratio, list(model.notices)) == (None, ["noise_ratio_unknown"])


MOTIONS = {
    "steady": np.ones((30_000, 3)),
    "wandering": 1 + 4e-4 * HISS.T.cumsum(axis=0),
    "swinging": np.sin(np.arange(30_000)[:, None] / 700 + [0, 2, 4]),
    "jumping": np.repeat(1 + 0.4 * HISS.T[:5], 6000, axis=0),
}


@pytest.mark.parametrize("motion", MOTIONS.values(), ids=list(MOTIONS))
def test_the_window_is_as_good_as_the_best_in_hindsight(motion):
    u, noise = np.random.default_rng(1).normal(size=(2, 30_000))
    clean = (columns(u, ECHOES) * motion) @ list(ECHOES.values())
    ours, *fixed = (
        np.mean(
            (st.SparseTLS(32, noise_ratio=None, forgetting=f).update(u, clean + 0.03 * noise) - clean)[
                10_000:
            ]
            ** 2
        )
        for f in ("auto", 0.9, 0.98, 0.996, 1)
    )
    assert ours < 1.5 * min(fixed)


@pytest.mark.parametrize(
    "disturbance",
    [
        lfilter([0.2], [1, -1.8, 0.85], HISS[1]) * (np.arange(30_000) > 10_000),
        lfilter([0.02], [1, -0.98], HISS[1]),
        0.3 * np.sin(0.05 * np.arange(30_000)),
    ],
    ids=["second talker", "coloured noise", "hum"],
)
def test_a_disturbance_that_could_be_chased_neither_shortens_the_window_nor_raises_an_alarm(disturbance):
    u = lfilter([0.4], [1, -0.9], HISS[0])
    online = learnt(u, respond(u) + disturbance, taps=32, auto=True)
    assert miss(online.coef) < 0.015
    assert online.model().spec.forgetting > 0.999
    assert online.take_changes() == []


@pytest.mark.parametrize(
    ("spec", "signals", "code"),
    [
        ({"auto": True}, fir_run(8000)[::-1], "y_leads_u"),
        ({"taps": 16}, fir_run(8000), "response_too_long"),
        ({"taps": 16}, HISS[:2, :4000], "no_effect"),
    ],
)
def test_a_response_that_is_not_within_the_taps_gets_a_notice(spec, signals, code):
    model = learnt(*signals, noise_ratio=None, **spec).model()
    assert list(model.notices) == [code]
    assert st.Model.from_json(model.to_json()) == model


def test_the_filter_moves_from_sparse_to_dense_and_back():
    room, u = dict(enumerate(HISS[2, :1500] / 40)), np.random.default_rng(2).normal(size=130_000)
    online = learnt(u[:5000], respond(u)[:5000], auto=True)
    assert online.status().active == 3
    online.update(u[5000:45_000], respond(u, room)[5000:45_000])
    assert (
        distance(online.model().terms, {f"u[k-{lag}]" if lag else "u[k]": gain for lag, gain in room.items()})
        < 2e-3
    )
    online.update(u[45_000:], respond(u)[45_000:])
    assert online.status().active <= 4
    assert distance(online.model().terms, TRUE) < 1e-3


@pytest.mark.parametrize("taps", [ECHOES, dict(enumerate(HISS[2, :400] / 20))], ids=["sparse", "dense"])
def test_an_automatic_filter_starts_warm_from_a_model(taps):
    u, y = fir_run(14_000, taps=taps)
    model = learnt(u[:10_000], y[:10_000], auto=True).model()
    online = st.create({"auto": True}, warm_start=model)
    assert online.model().terms == pytest.approx(model.terms)
    assert np.std((y[10_000:] - online.update(u[10_000:], y[10_000:]))[450:]) < 0.012


def test_retuning_to_and_from_a_learnt_window_and_the_papers_penalty_keeps_the_model():
    u, y = fir_run(5000)
    online = learnt(u[:1000], y[:1000], taps=32)
    paper = {"forgetting": 0.99, "penalty": {"weight": 1, "low": 0.002, "high": 0.005}}
    for start, changes in zip(
        range(1000, 5000, 1000),
        ({"forgetting": "auto"}, paper, {"penalty": "auto"}, {"forgetting": 1}),
        strict=True,
    ):
        online.retune(**changes)
        errors = y[start : start + 1000] - online.update(u[start : start + 1000], y[start : start + 1000])
        assert np.abs(errors).max() < 0.05
