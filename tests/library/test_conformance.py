"""What every online filter promises, whatever its kind and settings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

import sparsetap as st
from tests.support.systems import complex_noise, fir_run, respond, room

TAPS = {1: 0.8, 2: -0.5, 5: 0.25}
TRUE = {f"u[k-{lag}]": value for lag, value in TAPS.items()}
FIR = {"kind": "fir", "taps": 12, "forgetting": 0.99}
NARMAX = {"kind": "narmax", "y_lags": 2, "u_lags": 6, "forgetting": 0.99}
AUTOMATIC = {
    "fir": FIR,
    "fir randomized": FIR | {"order": "randomized"},
    "fir least squares": FIR | {"noise_ratio": None, "delay": 1},
    "fir learnt": {"kind": "fir", "auto": True, "taps": 12},
    "fir learnt length": {"kind": "fir", "auto": True, "forgetting": 0.99},
    "learnt kind": {"auto": True, "forgetting": 0.99},
    "narmax": NARMAX,
    "narmax learnt window": NARMAX | {"forgetting": "auto"},
    "narmax quadratic": NARMAX | {"y_lags": 1, "degree": 2, "e_lags": 1},
}
HAND_SET = {
    "lasso": NARMAX | {"y_lags": 0, "degree": 2, "penalty": 0.002},
    "paper": FIR | {"penalty": {"weight": 1, "low": 0.004, "high": 0.012}},
    "paper randomized": FIR | {"penalty": {"weight": 1, "low": 0.004, "high": 0.012}, "order": "randomized"},
}
DENSE = {"given": {"kind": "fir", "taps": 320}, "learnt": {"auto": True}}
every_filter = pytest.mark.parametrize(
    "spec", (AUTOMATIC | HAND_SET).values(), ids=list(AUTOMATIC | HAND_SET)
)
untuned_filter = pytest.mark.parametrize("spec", AUTOMATIC.values(), ids=list(AUTOMATIC))
seeded = settings(derandomize=True, max_examples=15, deadline=None, database=None)
U, Y = fir_run(3000, taps=TAPS)


def learn(spec, *parts):
    online = st.create(spec)
    for u, y in parts:
        assert np.isfinite(online.update(u, y)).all()
    return online


def worst_error(online, gain=1.0):
    terms = online.model().terms
    return max(abs(terms.get(name, 0) / gain - TRUE.get(name, 0)) for name in {*terms, *TRUE} - {"1"})


def changed(signal, where, value):
    copy = signal.copy()
    copy[where] = value
    return copy


def messy(seed):
    """A run with holes, spikes, a silence and a change of gain."""
    rng = np.random.default_rng(seed)
    u = changed(rng.normal(size=1500), slice(600, 800), 0)
    y = respond(u, TAPS, seed=seed) * np.where(np.arange(1500) < 1100, 1, -2)
    for signal in (u, y):
        signal[rng.integers(1500, size=6)] = [np.nan, np.inf, -np.inf, 1e9, -40, 1e300]
    return u, y


def check_cuts(spec, u, y, cuts):
    """Returns the filter that was given all in one call."""
    whole, pieces, predicted = st.create(spec), st.create(spec), []
    expected = whole.update(u, y)
    for part in np.split(np.arange(len(u)), sorted(cuts)):
        predicted.append(pieces.update(u[part], y[part]))
        pieces.model()
        pieces = st.restore(pieces.checkpoint())
    np.testing.assert_array_equal(np.concatenate(predicted), expected)
    assert pieces.model() == whole.model()
    return whole


@every_filter
@seeded
@given(seed=some.integers(0, 999), cuts=some.lists(some.integers(0, 1500), max_size=12))
def test_blocks_and_checkpoints_change_nothing(spec, seed, cuts):
    check_cuts(spec, *messy(seed), cuts)


WIDE = {
    "complex": FIR | {"complex": True},
    "complex randomized": FIR | {"complex": True, "order": "randomized"},
    "complex learnt": {"kind": "fir", "auto": True, "reach": 64, "complex": True},
    "two inputs": FIR | {"inputs": 2, "delay": [0, 1], "noise_ratio": [1, None]},
    "two inputs learnt": {"kind": "fir", "auto": True, "reach": 64, "inputs": 2},
    "complex narmax": NARMAX | {"complex": True, "e_lags": 1, "degree": 3, "cross": 1, "conjugate": True},
    "two complex inputs": FIR | {"inputs": 2, "complex": True},
    "two complex inputs dense": {"kind": "fir", "taps": 160, "inputs": 2, "complex": True},
}
wide_filter = pytest.mark.parametrize("spec", WIDE.values(), ids=list(WIDE))


def wide_run(spec, seed, length=1500):
    """Inputs in different units, and an output that turns if it is complex."""
    rng, inputs = np.random.default_rng(seed), spec.get("inputs", 1)
    u, taps = complex_noise(rng, (length, inputs)), room(150) if spec.get("taps") == 160 else TAPS
    u = u if spec.get("complex") else u.real
    y = sum(respond(column, taps, seed=seed) for column in u.T)
    return u * [1, 50][:inputs], y * np.exp(0.02j * np.arange(length)) if spec.get("complex") else y


@wide_filter
@settings(seeded, max_examples=4)
@given(seed=some.integers(0, 999), cuts=some.lists(some.integers(0, 2000), min_size=3, max_size=10))
def test_blocks_checkpoints_and_gaps_change_nothing_for_complex_signals_and_several_inputs(spec, seed, cuts):
    u, y = wide_run(spec, seed, 2000)
    y[1500:] *= -2
    for signal in (*u.T, y):
        signal[np.random.default_rng(seed).integers(2000, size=5)] = [np.nan, np.inf, 1e9, -4000, 1e300]
        seed += 1
    whole, pieces, predicted = st.create(spec), st.create(spec), []
    expected = [whole.update(u[:1200], y[:1200])]
    whole.gap(3)
    expected.append(whole.update(u[1200:], y[1200:]))
    for part in np.split(np.arange(len(u)), sorted({*cuts, 1200})):
        predicted.append(pieces.update(u[part], y[part]))
        if len(part) and part[-1] == 1199:
            pieces.gap(3)
        pieces.model()
        pieces = st.restore(pieces.checkpoint())
    np.testing.assert_array_equal(np.concatenate(predicted), np.concatenate(expected))
    assert pieces.model() == whole.model()
    assert len(whole.checkpoint()) < st.memory_needed(spec)


@wide_filter
@settings(seeded, max_examples=8)
@given(runs=some.lists(some.tuples(some.floats(), some.floats(), some.integers(1, 600)), max_size=6))
def test_any_numbers_leave_a_finite_model_of_complex_signals_and_several_inputs(spec, runs):
    u, y = wide_run(spec, 0)
    online = learn(spec, (u, y))
    for gain_u, gain_y, count in runs:
        with np.errstate(all="ignore"):
            scaled = u[:count] * [gain_u, 1][: u.shape[1]], gain_y * y[:count]
        assert np.isfinite(online.update(*scaled)).all()
        assert st.Model.from_json(online.model().to_json()).samples == online.samples


def test_blocks_and_checkpoints_change_nothing_while_an_amplifier_takes_the_lead():
    spec, u = {"auto": True, "complex": True}, complex_noise(np.random.default_rng(0), (2200,))
    y = respond(u - 0.1 * u * abs(u), TAPS)
    u[[90, 1300]], y[[400, 700, 1500]] = [np.nan, 1e9j], [np.inf, -40, 1e300j]
    whole = check_cuts(spec, u, y, [0, 255, 512, 513, 1000, 1777])
    assert whole.model().terms["u[k-1]*|u[k-1]|"] == pytest.approx(-0.08, abs=0.005)
    assert len(whole.checkpoint()) < st.memory_needed(spec)


@pytest.mark.parametrize("spec", DENSE.values(), ids=list(DENSE))
@settings(seeded, max_examples=4)
@given(seed=some.integers(0, 999), cuts=some.lists(some.integers(0, 6000), min_size=3, max_size=8))
def test_blocks_checkpoints_and_gaps_change_nothing_for_a_dense_response(spec, seed, cuts):
    rng = np.random.default_rng(seed)
    u = changed(rng.normal(size=6000), slice(3000, 3500), 0)
    y = respond(u, dict(enumerate(rng.normal(size=300) / 17)), seed=seed) * np.where(
        np.arange(6000) < 5000, 1, -2
    )
    for signal in (u, y):
        signal[rng.integers(2000, 6000, size=5)] = [np.nan, np.inf, 1e9, -40, 1e300]
    whole, pieces, predicted = st.create(spec), st.create(spec), []
    expected = [whole.update(u[:4000], y[:4000])]
    whole.gap(3)
    assert whole.status().active > 200
    expected.append(whole.update(u[4000:], y[4000:]))
    for part in np.split(np.arange(len(u)), sorted({*cuts, 4000})):
        predicted.append(pieces.update(u[part], y[part]))
        if len(part) and part[-1] == 3999:
            pieces.gap(3)
        pieces = st.restore(pieces.checkpoint())
    np.testing.assert_array_equal(np.concatenate(predicted), np.concatenate(expected))
    assert pieces.model() == whole.model()
    assert len(whole.checkpoint()) < st.memory_needed(spec)


@pytest.mark.parametrize("spec", DENSE.values(), ids=list(DENSE))
@settings(seeded, max_examples=6)
@given(runs=some.lists(some.tuples(some.floats(), some.floats(), some.integers(1, 900)), max_size=6))
def test_any_numbers_leave_a_dense_model_finite_and_its_predictions_prompt(spec, runs):
    y = respond(U, dict(enumerate(HISS[:300] / 17)))
    online = learn(spec, (U[:-1], y[:-1]))
    assert online.model().predict(U)[-1] == pytest.approx(online.update(U[-1], 5.0), abs=1e-9)
    for gain_u, gain_y, count in runs:
        with np.errstate(all="ignore"):
            predicted = online.update(gain_u * U[:count], gain_y * y[:count])
        assert np.isfinite(predicted).all()
        assert st.Model.from_json(online.model().to_json()).samples == online.samples


@every_filter
@seeded
@given(runs=some.lists(some.tuples(some.floats(), some.floats(), some.integers(1, 300)), max_size=8))
def test_any_numbers_leave_a_finite_model(spec, runs):
    online = learn(spec, (U[:500], Y[:500]))
    for u, y, count in runs:
        with np.errstate(all="ignore"):
            online.update(u * (1 + U[:count] * (count % 2)), y * (1 + Y[:count] * (count % 3)))
        assert st.Model.from_json(online.model().to_json()).samples == online.samples


@settings(seeded, max_examples=8)
@given(runs=some.lists(some.tuples(some.floats(), some.floats(), some.integers(1, 300)), max_size=4))
def test_any_numbers_leave_a_finite_model_while_a_plants_structure_is_sought(runs):
    online = learn({"auto": True, "kind": "narmax"}, (U[:200], Y[:200]))
    for u, y, count in runs:
        with np.errstate(all="ignore"):
            online.update(u * (1 + U[:count] * (count % 2)), y * (1 + Y[:count] * (count % 3)))
        assert st.Model.from_json(online.model().to_json()).samples == online.samples


@every_filter
def test_a_prediction_comes_before_its_output_is_learnt(spec):
    online = learn(spec, (U[:-1], Y[:-1]))
    expected = online.model().predict(U, Y)[-1]
    predicted = online.update(U[-1], 5.0)
    assert isinstance(predicted, float)
    assert predicted == pytest.approx(expected, abs=1e-9)


@every_filter
@pytest.mark.parametrize("dtype", [np.int16, np.uint32, np.float32, ">f8", object])
def test_any_ordinary_type_gives_the_same_and_is_left_alone(spec, dtype):
    u, y = (np.round(100 * signal + 1000) for signal in (U[:400], Y[:400]))
    typed = np.column_stack([u, y]).astype(dtype)
    typed.flags.writeable = False
    assert learn(spec, (typed[:, 0], typed[:, 1])).model() == learn(spec, (u.tolist(), y.tolist())).model()
    np.testing.assert_array_equal(typed[:, 0], u)


@every_filter
@pytest.mark.parametrize(
    ("u", "y", "cause"),
    [
        ([1, 2], [1], "equally long"),
        ("a", 1, "u must"),
        (1, 1j, "y must"),
        ([[1, 2]], [1], "column"),
        (None, 1, "u is"),
    ],
)
def test_bad_samples_are_refused_and_change_nothing(spec, u, y, cause):
    online = learn(spec, (U[:100], Y[:100]))
    before = online.checkpoint()
    with pytest.raises(ValueError, match=cause):
        online.update(u, y)
    assert online.checkpoint() == before


@every_filter
def test_no_lag_reaches_across_a_gap(spec):
    online = learn(spec, (U[:1000], Y[:1000]))
    for start in range(1000, 3000, 100):
        online.gap()
        online.update(U[start : start + 50], Y[start : start + 50])
    assert worst_error(online) < 0.01


@every_filter
def test_the_state_stays_within_the_stated_memory(spec):
    assert len(learn(spec, (U, Y)).checkpoint()) < st.memory_needed(spec)


@untuned_filter
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e7), (1e-3, -300)])
def test_units_and_offsets_do_not_matter(spec, scale, offset):
    online = learn(spec, (scale * U + offset, scale * Y + 3 * offset))
    assert worst_error(online) < 0.01
    predicted = online.model().predict(scale * U + offset, scale * Y + 3 * offset)
    assert np.sqrt(np.mean(((predicted - 3 * offset) / scale - Y)[-500:] ** 2)) < 0.012


@untuned_filter
def test_noise_free_data_gives_the_exact_model(spec):
    online = learn(spec, fir_run(3000, taps=TAPS, noise=0))
    assert worst_error(online) < 1e-8


@untuned_filter
def test_an_unrelated_output_gives_no_terms_and_says_so(spec):
    status = learn(spec, (HISS[:10_000], fir_run(10_000, seed=9)[0])).status()
    assert (status.health, status.active) == ("poor_fit", 0)


STEPS = np.arange(30_000)
HISS = np.random.default_rng(3).normal(size=len(STEPS))
IDLE = {
    "silence": 0 * HISS,
    "level": 0 * HISS + 2,
    "faint": 1e-4 * HISS,
    "tone": np.sin(0.4 * STEPS),
    "slow noisy tone": np.sin(0.03 * STEPS) + 0.005 * HISS,
}


@untuned_filter
@pytest.mark.parametrize("idle", IDLE.values(), ids=list(IDLE))
def test_the_model_is_held_without_excitation_and_learning_resumes(spec, idle):
    u = np.concatenate([U, idle, U])
    y, resume = respond(u, TAPS), len(U) + len(idle)
    online = learn(spec, (u[:resume], y[:resume]))
    # A window that is learnt forgets nothing here, so with a tone that is not pure it has all that it needs.
    assert online.status().health == "not_excited" or (
        online.spec.forgetting == "auto" and idle is IDLE["slow noisy tone"]
    )
    assert worst_error(online) < 0.02
    online.update(u[resume:], -y[resume:])
    assert online.status().health == "tracking"
    assert worst_error(online, gain=-1) < 0.01


@untuned_filter
@pytest.mark.parametrize(
    "where", [0, 9, 2900, slice(2800, 2810), slice(2000, 2900), slice(50, None, 200)], ids=str
)
@pytest.mark.parametrize("value", [np.nan, -9999.0, 1e12])
def test_holes_and_wild_readings_on_either_signal_do_no_harm(spec, where, value):
    assert worst_error(learn(spec, (changed(U, where, value), Y))) < 0.01
    assert worst_error(learn(spec, (U, changed(Y, where, value)))) < 0.01


@untuned_filter
@pytest.mark.parametrize("offset", [15, 60, 900])
@pytest.mark.parametrize(
    ("signals", "where"),
    [
        ("u", slice(1)),
        ("u", slice(40)),
        ("y", slice(3)),
        ("uy", slice(20)),
        ("y", slice(1000)),
        ("uy", slice(1000)),
    ],
)
def test_zeros_from_a_sensor_that_has_not_started_are_forgotten_at_once(spec, offset, signals, where):
    u, y = (
        changed(x + offset, where, 0.0) if name in signals else x + offset for name, x in (("u", U), ("y", Y))
    )
    assert np.std((y - st.create(spec | {"forgetting": 1.0}).update(u, y))[-500:]) < 0.015


@untuned_filter
@pytest.mark.parametrize("signals", ["y", "uy"])
def test_zeros_from_a_logger_that_has_lost_its_sensors_are_not_learnt(spec, signals):
    u, y = (
        changed(x + 100, slice(2000, 2400), 0.0) if name in signals else x + 100
        for name, x in (("u", U), ("y", Y))
    )
    assert np.std((y - st.create(spec | {"forgetting": 0.999}).update(u, y))[-500:]) < 0.015


@untuned_filter
@pytest.mark.parametrize("fault", ["loud start", "burst", "gain turned down"])
def test_an_input_that_is_faint_only_beside_its_past_is_still_learnt_from(spec, fault):
    u, y = fir_run(7000, taps=TAPS)
    if fault == "gain turned down":
        u[2000:] /= 300
    else:
        u[slice(200) if fault == "loud start" else slice(2000, 2300)] += (
            50 * HISS[: 200 if fault == "loud start" else 300]
        )
    online = st.create(spec)
    assert np.std((y - online.update(u, y))[-500:]) < 0.03
    assert online.status().health == "tracking"


@untuned_filter
def test_a_second_talker_during_a_silence_does_not_end_the_hold(spec):
    hum, talker = np.random.default_rng(5).normal(size=(2, 30_000))
    online = learn(spec, (U, Y), (1e-3 * hum[:300], 0.01 * talker[:300]), (1e-3 * hum[300:], talker[300:]))
    assert online.status().health == "not_excited"
    assert online.model().terms["u[k-1]"] == pytest.approx(TAPS[1], abs=0.05)


@untuned_filter
def test_a_modest_spike_is_ignored_but_a_change_is_followed(spec):
    assert worst_error(learn(spec, (U, changed(Y, -20, Y[-20] + 2)))) < 0.01
    assert worst_error(learn(spec, (U, Y), (U, 1e4 * Y)), gain=1e4) < 0.01


@untuned_filter
@pytest.mark.parametrize(
    "u", [(STEPS[:9000] % 53 == 0) * 1.0, np.repeat(HISS[:300], 30)], ids=["pulses", "steps"]
)
def test_pulses_and_steps_are_learnt_from(spec, u):
    assert worst_error(learn(spec | {"forgetting": 0.999}, (u, respond(u, TAPS)))) < 0.03


@untuned_filter
def test_health_residual_and_fit(spec):
    online = learn(spec, (U[:20], Y[:20]))
    assert online.status().health == "warming_up"
    online.update(U[20:], Y[20:])
    health, residual, fit, active = online.status()
    assert (health, active) == ("tracking", 3)
    assert residual == pytest.approx(0.01, rel=0.25)
    assert fit > 0.999


@untuned_filter
def test_95_percent_intervals_cover_about_95_percent(spec):
    u, y = fir_run(
        150_000,
        taps=TAPS,
        noise=0.05,
        input_noise=0.05 * bool(spec.get("noise_ratio", spec.get("kind") == "fir" and "auto" not in spec)),
    )
    spec = spec | {
        "forgetting": 0.99
    }  # A window that is learnt would never let one error give way to another.
    online, covered = learn(spec, (u[:3000], y[:3000])), []
    for start in range(3000, len(u), 300):
        online.update(u[start : start + 300], y[start : start + 300])
        model = online.model()
        covered += [
            abs(model.terms[name] - value) < 1.96 * model.errors[name] for name, value in TRUE.items()
        ]
    assert 0.925 < np.mean(covered) < 0.97
