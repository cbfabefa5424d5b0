import subprocess

import numpy as np
import pytest
from scipy.signal import dlsim

import sparsetap as st
from sparsetap.dictionary.terms import dictionary
from tests.support.servers import require_tool

RUNNER = """
#include <stdio.h>
#include "model.c"
int main(void) {
    static plant_state state;
    double row[PLANT_INPUTS + 1];
    for (int pass = 0; pass < 2; pass++) {
        plant_reset(&state);
        for (int k = 0; k < 300 && fread(row, sizeof row, 1, stdin); k++) {
            double y = pass ? plant_simulate(&state, row) : plant_predict(&state, row, row[PLANT_INPUTS]);
            fwrite(&y, sizeof y, 1, stdout);
        }
    }
    return 0;
}
"""
ODD = ["*/ #error a\n#error b", "c ??/", "/* d *\\"]
BENT = st.NarmaxSpec(
    inputs=2,
    y_lags=2,
    u_lags=((0, 70), (1,)),
    e_lags=2,
    degree=2,
    shapes=("sqrt(y)", "min(u1,-0.5)", "max(u2,0.25)", "abs(u2)", "sign(u1)"),
    rbf={"centres": [[0, 0.1, 0, -1, 0.5], [1, 0, 0, 1, 0]], "width": [1, 2, 3, 1, 2]},
    limits=(-0.1, 0.15),
    names=ODD,
    units=ODD[::-1],
    rate=8,
)
LINEAR = st.Model(
    st.NarmaxSpec(inputs=2, u_lags=5, rate=4, names=["valve.1", "pump", "level"], units=["%", "rpm", "m"]),
    {"y[k-1]": 0.9, "u1[k-5]": 0.5, "u2[k-1]": -2.0, "u2[k-2]": 1.0},
)
MODELS = {
    "everything": st.Model(
        BENT,
        dict(zip(dictionary(BENT), 0.03 * np.random.default_rng(0).normal(size=BENT.size), strict=True)),
        residual=0.01,
    ),
    "taps": st.Model(st.FirSpec(taps=32_768), {"u[k]": 0.5, "u[k-128]": -1e-7, "u[k-32767]": 2, "1": 3}),
    "no input": st.Model(st.NarmaxSpec(inputs=0, e_lags=1), {"y[k-2]": -0.5, "e[k-1]": 0.4, "1": 1}),
    "no terms": st.Model(st.FirSpec(taps=4), {}),
}


@pytest.mark.parametrize("name", MODELS)
def test_c_predicts_and_simulates_as_the_model_does(name, tmp_path):
    model = MODELS[name]
    (tmp_path / "model.c").write_text(model.to_c("plant"))
    (tmp_path / "main.c").write_text(RUNNER)
    strict = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"
    subprocess.run([require_tool("cc"), *strict, "main.c", "-o", "run", "-lm"], cwd=tmp_path, check=True)
    whole = np.random.default_rng(1).normal(size=(300, model.spec.inputs + 1))
    holed = whole.copy()
    holed[100, 0] = holed[200:203, -1] = np.nan
    output = subprocess.check_output([tmp_path / "run"], input=holed.tobytes() + whole.tobytes())
    predicted, simulated = np.frombuffer(output).reshape(2, -1)
    np.testing.assert_allclose(predicted, model.predict(holed[:, :-1], holed[:, -1]), atol=1e-12)
    np.testing.assert_allclose(simulated, model.simulate(whole[:, :-1]), atol=1e-12)


def test_noise_terms_go_on_after_a_missing_output():
    assert MODELS["no input"].predict(None, [1, 2, np.nan, 3, 4]) == pytest.approx([1, 1, 0.9, 0, 1.75])


def test_c_takes_only_an_identifier_for_a_name():
    with pytest.raises(ValueError, match="name must"):
        LINEAR.to_c("tank level")


def test_systems_simulate_as_the_model_does_and_keep_its_labels():
    control = pytest.importorskip("control")
    u = np.random.default_rng(0).normal(size=(50, 2))
    system, y = LINEAR.to_control(), LINEAR.simulate(u)
    assert sum(dlsim(LINEAR.to_dlti(n + 1), u[:, n])[1][:, 0] for n in range(2)) == pytest.approx(y)
    assert sum(control.forced_response(system[0, n], U=u[:, n]).outputs for n in range(2)) == pytest.approx(y)
    assert (system.dt, LINEAR.to_dlti(1).dt) == (0.25, 0.25)
    assert (system.input_labels, system.output_labels) == (["valve_1", "pump"], ["level"])
    assert LINEAR.to_control(2).name == "level (m) from pump (rpm)"


def test_a_nonlinear_model_is_linearised_only_when_asked():
    model = st.Model(st.NarmaxSpec(degree=2), {"y[k-1]": 0.5, "u[k-2]^2": 1.0}).at(3)
    with pytest.raises(ValueError, match="not linear"):
        model.to_dlti()
    system = model.to_dlti(linearise=True)
    assert (system.num.tolist(), system.den.tolist()) == ([6], [1, -0.5, 0])


def test_the_equation_has_the_signals_names():
    assert LINEAR.equation() == "level[k] = 0.9*level[k-1] + 0.5*valve.1[k-5] - 2*pump[k-1] + 1*pump[k-2]"
    renamed = LINEAR.labelled(names=["a-b", "", "e"])
    assert str(renamed) == '"e (y)"[k] = 0.9*"e (y)"[k-1] + 0.5*"a-b"[k-5] - 2*u2[k-1] + 1*u2[k-2]'
