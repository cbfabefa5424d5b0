"""What the commands print and draw of a complex model, and of one with several FIR inputs."""

import re
import shlex
from pathlib import Path

import numpy as np

import sparsetap as st

SAMPLES = Path(__file__).parents[1] / "formats"


def test_a_complex_model_is_shown_by_magnitude_and_phase(command):
    report = command("show", SAMPLES / "model-1-complex.json", "--plot", "m.svg").out
    assert report.startswith("Carrier offset: -1000 Hz")
    assert re.search(r"u\[k-50\] +0\.42426 +-135\.00", report)
    drawn = Path("m.svg").read_text()
    assert all(text in drawn for text in ("phase (degrees)", "50 µs", "−400 kHz"))
    command("export", SAMPLES / "model-1-complex.json", "h.csv", "--response", "impulse")
    table = np.loadtxt("h.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[50, :3], [50e-6, -0.3, -0.3])


def test_each_input_is_drawn_and_summed_up_by_itself(command):
    terms = {f"u2[k-{900 + lag}]": 0.9**lag for lag in range(30)}
    model = st.Model(
        {"kind": "fir", "taps": 64, "inputs": 2, "delay": [0, 900], "noise_ratio": [None, 2]}, terms
    )
    Path("m.json").write_text(model.to_json())
    report = command("show", "m.json", "--plot", "m.svg").out
    assert "From u1, no response. From u2, a response of 30 taps: the largest is at a lag of 900" in report
    assert "--delay 0,900 --taps 64 --forgetting 0.999 --noise-ratio null,2" in report
    assert Path("m.svg").read_text().count("impulse response") == 2


def test_the_settings_of_an_amplifier_give_its_dictionary_again(command):
    path = SAMPLES / "model-1-amplifier.json"
    model, report = st.Model.from_json(path.read_text()), command("show", path).out
    u, noise = np.random.default_rng(0).normal(size=(2, 2000, 2)) @ [0.5, 0.5j]
    np.savez("pa.npz", u=u, y=model.simulate(u) + 0.01 * noise)
    settings = shlex.split(re.search(r"Settings: (.*) --forgetting", report)[1])
    again = command("fit", "pa.npz", *settings, "--out", "again.json", "--plot", "fit.svg").out
    assert st.Model.from_json(Path("again.json").read_text()).spec.size == model.spec.size
    assert abs(float(re.search(r"Image rejection: (\S+)", again)[1]) - 40) < 0.5
    assert "power density" in Path("fit.svg").read_text()
