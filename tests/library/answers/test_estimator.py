import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sparsetap as st

pytest.importorskip("sklearn")

from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.utils.estimator_checks import estimator_checks_generator

from sparsetap.sklearn import DynamicRegressor

NOT_FOR_SERIES = {
    "check_methods_sample_order_invariance": "the order of the rows is their time",
    "check_methods_subset_invariance": "a prediction depends on the rows before it",
    "check_estimators_nan_inf": "a fit needs more than 10 rows",
    "check_fit2d_1feature": "a fit needs more than 10 rows",
    "check_regressors_no_decision_function": "a fit needs more than 10 rows",
}


def test_it_passes_scikit_learns_checks():
    estimator, failed = DynamicRegressor({"kind": "narmax", "y_lags": 0, "u_lags": [0]}, "els"), {}
    for copy, check in estimator_checks_generator(estimator):
        if check.func.__name__ not in NOT_FOR_SERIES and "array_api" not in check.func.__name__:
            try:
                check(copy)
            except Exception as error:
                failed[check.func.__name__] = repr(error)[:300]
    assert not failed


def plant(noise):
    rng = np.random.default_rng(0)
    u = 40 + np.repeat(rng.normal(size=(60, 2)), 20, axis=0)
    return u, 80 + lfilter([0, 0, 0, 0.3], [1, -0.7], (u - 40) @ [1, -0.5]) + noise * rng.normal(size=1200)


def test_a_search_over_time_finds_the_dead_time_and_keeps_the_names():
    u, y = plant(0.01)
    X, specs = pd.DataFrame(u, columns=["valve", "pump"]), [{"kind": "narmax", "u_lags": [n]} for n in (1, 3)]
    search = GridSearchCV(DynamicRegressor(method="els"), {"spec": specs}, cv=TimeSeriesSplit(2)).fit(X, y)
    assert (search.best_params_["spec"], search.best_score_ > 0.95) == (specs[1], True)
    assert search.best_estimator_.model_.spec.names[:2] == ("valve", "pump")
    holed = X.copy()
    holed.iloc[5, 0] = np.nan
    np.testing.assert_array_equal(search.predict(holed), search.predict(X))


def test_a_fits_free_run_is_a_simulation_from_the_measured_outputs():
    u, y = plant(0.3)
    spec = {"kind": "narmax", "inputs": 2, "y_lags": 1, "u_lags": [3]}
    fit, cut = st.batch.identify(spec, u, y, "loo-cd", screen=False), 3 + int(np.ceil(0.7 * 1197))
    early = st.fit(spec, u[:cut], y[:cut], "loo-cd", screen=False)
    errors = (early.simulate(u, y[:cut]) - y)[cut:]
    assert fit.free_run == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-6)
