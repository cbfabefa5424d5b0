import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st

pd = pytest.importorskip("pandas")
TWO, INPUTS = {"kind": "narmax", "inputs": 2}, ["valve", "pump"]


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    valve, pump = rng.normal(size=400), rng.random(400) < 0.5
    level = lfilter([0, 1], [1, -0.7], valve - 2 * pump + 0.01 * rng.normal(size=400))
    index = pd.date_range("2024-03-31", periods=400, freq="250ms", tz="Europe/Oslo")
    return pd.DataFrame({"valve": valve, "pump": pump, "level": level}, index)


@pytest.fixture(scope="module")
def model(log):
    return st.fit(TWO, log[INPUTS], log.level)


def test_a_fit_takes_the_names_and_the_rate(log, model):
    assert (model.spec.names, model.spec.rate) == (("valve", "pump", "level"), 4)
    assert model.terms == st.fit(TWO, log[INPUTS].to_numpy(float), log.level.to_numpy()).terms
    assert model.terms["u2[k-1]"] == pytest.approx(-2, abs=0.01)
    assert st.Model.from_json(model.to_json()).spec == model.spec


def test_an_automatic_fit_takes_them_too(log):
    spec = st.fit({"auto": True}, log[INPUTS], log.level).spec
    assert (spec.inputs, spec.names, spec.rate) == (2, ("valve", "pump", "level"), 4)


def test_what_the_spec_says_is_kept(log):
    spec = {"kind": "fir", "taps": 8, "rate": 4.01, "units": ["%", "<m>"]}
    found = st.fit(spec, log.valve.to_numpy(), log.level.set_axis(log.index - log.index[0])).spec
    assert (found.rate, found.names, found.units) == (4.01, ("", "level"), ("%", "<m>"))


def test_missing_values_of_every_type(log, model):
    holed, plain = log.astype({"valve": "Float64", "pump": "boolean", "level": object}), log.to_numpy(float)
    for row, column in enumerate(range(3), 1):
        holed.iloc[50 * row, column], plain[50 * row, column] = pd.NA, np.nan
    expected = model.predict(plain[:, :2], plain[:, 2])
    np.testing.assert_array_equal(model.predict(holed[INPUTS], holed.level), expected)
    np.testing.assert_array_equal(model.predict(holed[INPUTS].to_numpy(), holed.level.tolist()), expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y: y.shift(1, freq="250ms"), "disagree: at row 0"),
        (lambda y: y.sort_values(), "disagree: at row"),
        (lambda y: y[:-1], "u has 400 rows and y has 399"),
        (lambda y: y.reset_index(drop=True), "y has 0;"),
    ],
)
def test_indexes_that_disagree_are_refused(log, model, change, cause):
    for call in (model.predict, st.create(TWO).update, lambda u, y: st.fit(TWO, u, y)):
        with pytest.raises(ValueError, match=cause):
            call(log[INPUTS], change(log.level))


def test_a_history_must_begin_where_the_inputs_do(log, model):
    np.testing.assert_allclose(
        model.simulate(log[INPUTS], log.level[:5].tz_convert("UTC")), log.level, atol=0.1
    )
    with pytest.raises(ValueError, match="u and y0 disagree"):
        model.simulate(log[INPUTS][5:], log.level[:5])


def test_an_index_that_runs_backwards_unevenly_or_at_another_rate_is_reported(log, model):
    with pytest.raises(ValueError, match="backwards at row 1"):
        model.simulate(log[INPUTS][::-1])
    for whole in (log, log.reset_index(drop=True)):
        with pytest.warns(UserWarning, match="unevenly at 1 step"):
            model.simulate(whole[INPUTS].drop(whole.index[100:110]))
    with pytest.warns(UserWarning, match="2 samples a second"):
        model.simulate(log[INPUTS][::2])
    with pytest.raises(ValueError, match="recording 2 has 2 samples a second"):
        st.fit(TWO, [log[INPUTS], log[INPUTS][::2]], [log.level, log.level[::2]])


def test_columns_are_put_in_order_or_refused(log, model):
    swapped = log[INPUTS[::-1]]
    np.testing.assert_array_equal(model.simulate(swapped), model.simulate(log[INPUTS]))
    np.testing.assert_array_equal(model.predict(log, log.level), model.predict(log[INPUTS], log.level))
    warm = [st.create(TWO, model).update(u, log.level) for u in (swapped, log[INPUTS])]
    np.testing.assert_array_equal(*warm)
    both = st.fit(TWO, [log[INPUTS], swapped], [log.level] * 2)
    assert both.terms["u2[k-1]"] == pytest.approx(-2, abs=0.01)
    with pytest.raises(ValueError, match='"pump" in the place of "valve"'):
        model.simulate(swapped.rename(columns={"valve": "tap"}))
    with pytest.raises(ValueError, match='y has "valve" in the place of "level"'):
        model.predict(log[INPUTS], log.valve)


@pytest.mark.parametrize("spec", [TWO, {"auto": True, "inputs": 2}])
def test_a_filter_keeps_the_names_of_its_first_samples(log, spec):
    online, plain = st.create(spec), st.create(spec)
    predicted = [*online.update(log[INPUTS][:200], log.level[:200])]
    online = st.restore(online.checkpoint())
    predicted += [*online.update(log[INPUTS[::-1]][200:-1], log.level[200:-1])]
    predicted.append(online.update(log.iloc[-1][INPUTS[::-1]], log.level.iloc[-1]))
    np.testing.assert_array_equal(predicted, plain.update(log[INPUTS].to_numpy(float), log.level.to_numpy()))
    assert (online.model().spec.names, online.model().spec.rate) == (("valve", "pump", "level"), 4)
    assert np.isfinite(online.update([0.0, 1.0], pd.NA))


@pytest.mark.parametrize(("values", "cause"), [(pd.Timestamp(0), "make it the index"), ("open", "'open'")])
def test_a_column_of_other_things_is_named(log, model, values, cause):
    with pytest.raises(ValueError, match=f'column "pump".*{cause}'):
        model.simulate(log[INPUTS].assign(pump=values))


@pytest.mark.parametrize("spec", [{"kind": "fir", "taps": 4}, {"kind": "narmax"}, {"auto": True}])
def test_labels_are_optional_checked_and_kept(spec):
    assert not st.parse_spec(spec).model_dump().keys() & {"rate", "names", "units"}
    labels = {"rate": 50.0, "names": ("in", "out"), "units": ("V", "A")}
    assert st.create(spec | labels).model().spec.model_dump(include=set(labels)) == labels
    for field, value in (("rate", 0), ("names", ["in"]), ("units", ["V", "A" * 201])):
        with pytest.raises(ValueError, match=field):
            st.parse_spec(spec | {field: value})


def test_pandas_is_never_imported():
    code = "import sys, sparsetap as st; st.fit, st.create; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
