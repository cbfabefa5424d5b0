"""From a planned test to settings, several outputs, and a pipe."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import wavfile

import sparsetap as st
from tests.support.plants import lag


def test_from_a_planned_test_to_settings(command, tmp_path):
    assert "expect standard errors" in command("excite", "test.csv", "--time-constant", 10, "--level", 40).out
    time, u = np.loadtxt(tmp_path / "test.csv", delimiter=",", skiprows=1).T
    y = lag(u - 40, 3, gain=2) + 0.01 * np.random.default_rng(0).normal(size=len(u))
    np.savetxt(tmp_path / "run.csv", np.c_[time, u, y], delimiter=",", header="time (s),u,y", comments="")
    command("fit", "run.csv", "--out", "plant.json")
    settings = json.loads(command("tune", "plant.json", "--json").out)
    assert (settings["kp"], settings["ti"]) == pytest.approx((9.49 / (2 * 2 * 3.5), 9.49), rel=0.08)
    assert "Series: Kp" in command("tune", "plant.json", "--kind", "pid").out
    assert "doublet" in command("excite", "again.wav", "--model", "plant.json", "--kind", "doublet").out
    command("export", "plant.json", "impulse.wav", "--response", "impulse")
    assert wavfile.read(tmp_path / "impulse.wav")[1].sum() == pytest.approx(2, rel=0.03)


def test_fit_takes_several_outputs_and_run_says_why_it_does_not(command, channel, tmp_path):
    np.savetxt(
        tmp_path / "two.csv", np.c_[*channel, 2 * channel[1]], delimiter=",", header="u,a,b", comments=""
    )
    chosen = "two.csv", "--u", "u", "--y", "a", "--y", "b", "--taps", 8
    outputs = json.loads(command("fit", *chosen, "--json", "--out", "m.json").out)["outputs"]
    assert [each["terms"]["u[k-3]"] for each in outputs] == pytest.approx([0.5, 1], abs=0.01)
    assert st.Model.from_json((tmp_path / "m-2.json").read_text()).terms == outputs[1]["terms"]
    assert "one output" in command("run", *chosen, status=1).err


@pytest.mark.parametrize(
    ("form", "dtype", "inputs"), [("s16", "<i2", 1), ("f32", "<f4", 2), ("cf32", "<c8", 1)]
)
def test_a_pipe_cancels_an_echo(tmp_path, form, dtype, inputs):
    real, imaginary = 1000 * np.random.default_rng(0).normal(size=(2, 8000, inputs))
    u = real + 1j * imaginary if form[0] == "c" else real
    frames = np.c_[u, 0.5 * np.roll(u, 3, axis=0).sum(axis=1)].astype(dtype).tobytes()
    words = "--sample-rate", "1000", "--type", form, "--inputs", str(inputs), "--taps", "8", "--out", "m.json"
    program = [sys.executable, "-m", "sparsetap_service.cli", "pipe", *words]
    done = subprocess.run(program, input=frames + b"\0", capture_output=True, check=True, cwd=tmp_path)
    residual = np.frombuffer(done.stdout, dtype)
    assert (len(residual), np.abs(residual[4000:]).max() < 5) == (8000, True)
    assert b"no whole frame" in done.stderr
    assert st.Model.from_json((tmp_path / "m.json").read_text()).samples == 8000
