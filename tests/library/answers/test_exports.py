import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import dlsim, lfilter

import sparsetap as st
from sparsetap.dictionary.curves import Curve, RunningSum
from sparsetap.dictionary.terms import dictionary
from tests.support.servers import require_tool

RUNNER = """
#include <stdio.h>
#include "model.c"
int main(void) {
    static plant_state state;
    NUMBER row[PLANT_INPUTS + 1];
    for (int pass = 0; pass < 2; pass++) {
        plant_reset(&state);
        for (int k = 0; k < 300 && fread(row, sizeof row, 1, stdin); k++) {
            NUMBER y = pass ? plant_simulate(&state, row) : plant_predict(&state, row, row[PLANT_INPUTS]);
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
RADIO = st.NarmaxSpec(complex=True, inputs=2, y_lags=1, e_lags=1, degree=4, cross=1, conjugate=True)
RINGING = st.Model(
    st.NarmaxSpec(complex=True, y_lags=1, names=["tx", "rx"]),
    {"y[k-1]": 0.3 + 0.6j, "u[k-2]": 1 - 2j, "1": 1j},
)
STEREO = st.FirSpec(taps=8, inputs=3, delay=(0, 0, 64))
MODELS = {
    "radio": st.Model(
        RADIO,
        dict(
            zip(
                dictionary(RADIO),
                np.random.default_rng(0).normal(size=(RADIO.size, 2)) @ [0.03, 0.03j],
                strict=True,
            )
        ),
        residual=0.01,
    ),
    "inputs": st.Model(STEREO, {"u1[k-1]": 0.5, "u3[k-64]": -2, "u3[k-70]": 1e-3}),
    "complex taps": st.Model(
        STEREO.model_dump() | {"complex": True},
        {"u2[k]": -1e-7j, "u3[k-64]": 1 - 2j / 3},
        carrier_offset=-1e-3,
    ),
    "everything": st.Model(
        BENT,
        dict(zip(dictionary(BENT), 0.03 * np.random.default_rng(0).normal(size=BENT.size), strict=True)),
        residual=0.01,
    ),
    "taps": st.Model(st.FirSpec(taps=32_768), {"u[k]": 0.5, "u[k-128]": -1e-7, "u[k-32767]": 2, "1": 3}),
    "no input": st.Model(st.NarmaxSpec(inputs=0, e_lags=1), {"y[k-2]": -0.5, "e[k-1]": 0.4, "1": 1}),
    "no terms": st.Model(st.FirSpec(taps=4), {}),
    "curve": replace(LINEAR, curve=Curve(centre=1, square=0.02, cube=-0.001, span=6), residual=0.1),
    "rectifier": replace(LINEAR, curve=Curve(centre=-0.5, rectifies=True), residual=0.1),
    "running sum": replace(LINEAR, running_sum=RunningSum(input=1, knots=(-3, 0, 4), values=(1, 0, 2))),
}


@pytest.mark.parametrize("name", MODELS)
def test_c_predicts_and_simulates_as_the_model_does(name, tmp_path):
    model = MODELS[name]
    (tmp_path / "model.c").write_text(model.to_c("plant"))
    (tmp_path / "main.c").write_text(RUNNER.replace("NUMBER", "double" + " complex" * model.spec.complex))
    strict = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"
    subprocess.run([require_tool("cc"), *strict, "main.c", "-o", "run", "-lm"], cwd=tmp_path, check=True)
    whole = np.random.default_rng(1).normal(size=(300, model.spec.inputs + 1))
    whole = whole + 1j * whole[::-1] if model.spec.complex else whole
    holed = whole.copy()
    holed[100, 0] = holed[200:203, -1] = np.nan
    output = subprocess.check_output([tmp_path / "run"], input=holed.tobytes() + whole.tobytes())
    predicted, simulated = np.frombuffer(output, whole.dtype).reshape(2, -1)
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


def test_a_complex_model_is_exported_whole_or_refused():
    u = np.random.default_rng(0).normal(size=(50, 2))
    y = RINGING.simulate(u @ [1, 1j]) - RINGING.simulate(np.zeros(50))
    np.testing.assert_allclose(lfilter(*RINGING.to_scipy(), u @ [1, 1j]), y, atol=1e-12)
    assert str(RINGING) == "rx[k] = (0.3+0.6j)*rx[k-1] + (1-2j)*tx[k-2] + (0+1j)"
    assert RINGING.to_csv().splitlines()[::2] == ["term,real,imaginary,standard_error", "u[k-2],1.0,-2.0,"]
    with pytest.raises(ValueError, match="imaginary parts"):
        RINGING.to_dlti()
    control, system = pytest.importorskip("control"), RINGING.to_control()
    assert (system.input_labels, system.output_labels) == (["tx I", "tx Q"], ["rx I", "rx Q"])
    parts = [
        sum(control.forced_response(system[m, n], U=u[:, n]).outputs for n in range(2)) for m in range(2)
    ]
    np.testing.assert_allclose(parts, [y.real, y.imag], atol=1e-12)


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
