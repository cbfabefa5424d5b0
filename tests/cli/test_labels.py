"""Rate, names and units, from a file or an option to every report, picture and export."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st

PLANT = ("--y-lags", 1, "--u-lags", 3)
LABELS = {"rate": 2, "names": ["valve", "flow"], "units": ["%", "l/min"]}


@pytest.fixture
def write(command):
    """A gain of 2 behind a pole at 0.8."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=600)
    y = lfilter([0, 0, 0, 0.4], [1, -0.8], u + 0.01 * rng.normal(size=600))

    def call(header="time (s),valve (%),flow (l/min)", step=0.5, swapped=False):
        table = np.c_[step * np.arange(600), np.c_[y, u] if swapped else np.c_[u, y]]
        np.savetxt("in.csv", table, delimiter=",", header=header, comments="")

    call()
    return call


def labels(model_json):
    return {name: value for name, value in json.loads(model_json)["spec"].items() if name in LABELS}


@pytest.mark.parametrize("name", ["run", "fit", "send"])
def test_labels_reach_the_spec_and_the_summary_comes_first(command, write, service, stream_id, name):
    words = [name, "in.csv", *PLANT, *["--stream", stream_id, "--url", service.url] * (name == "send")]
    assert labels(command(*words, "--json").out) == LABELS
    report = command(*words).out
    assert report.lower().index("gain") < report.index("flow[k] = ") < report.index("Settings")
    assert "l/min" in report.splitlines()[0] or "flow" in report.splitlines()[0]
    assert "--time-unit" not in report


def test_options_beat_the_spec_which_beats_the_file(command, write):
    spec = json.dumps({"kind": "narmax", "rate": 5, "names": ["a", "b"]})
    done = command(
        "run", "in.csv", "--spec", spec, "--y-name", "c", "--u-unit", "V", "--json", "--out", "m.json"
    )
    assert labels(Path("m.json").read_text()) == {"rate": 5, "names": ["a", "c"], "units": ["V", "l/min"]}
    assert "the file says 2 Hz" in done.err
    assert labels(done.out) == {"rate": 5, "names": ["a", "c"], "units": ["V", ""]}


@pytest.mark.parametrize("name", ["run", "fit"])
def test_a_guessed_rate_is_owned_up_to(command, write, name):
    write("time,valve,flow")
    assert "taken to be in seconds, which makes 2 Hz" in command(name, "in.csv", *PLANT).out
    for settled in (["--time-unit", "min"], ["--sample-rate", 10]):
        assert "taken to be" not in "".join(command(name, "in.csv", *PLANT, *settled))
    assert "states no rate" in command(name, "in.csv", *PLANT, "--time", "none", "--u", 2, "--y", 3).out


def test_a_warm_start_finds_its_columns_and_minds_the_rate(command, write):
    command("fit", "in.csv", *PLANT, "--out", "m.json")
    write("time (s),flow,valve", step=0.25, swapped=True)
    done = command("run", "in.csv", "--warm-start", "m.json", "--json")
    assert labels(done.out) == LABELS | {"rate": 4}
    assert json.loads(done.out)["terms"]["u[k-3]"] == pytest.approx(0.4, abs=0.01)
    assert "at 4 Hz and the warm start at 2 Hz" in done.err


def test_streams_and_models_without_labels_keep_working(command, write, service, stream_id):
    spec, at = {"kind": "narmax", "y_lags": 1, "u_lags": 3}, ("--url", service.url)
    service.create(stream_id, spec)
    for options in (PLANT, ()):
        assert "flow[k] = " in command("send", "in.csv", "--stream", stream_id, *options, *at).out
    assert labels(json.dumps(service.model(stream_id))) == {}

    Path("old.json").write_text(st.Model(spec, {"y[k-1]": 0.8}).to_json())
    for _ in range(2):
        done = command(
            "send", "in.csv", "--stream", f"{stream_id}-b", "--warm-start", "old.json", "--json", *at
        )
        assert labels(done.out) == LABELS
    assert service.create(f"{stream_id}-b", spec)["samples"] == 1200
    write(step=1)
    for options in (PLANT, ()):
        assert (
            "the stream at 2 Hz" in command("send", "in.csv", "--stream", f"{stream_id}-b", *options, *at).err
        )
    assert re.match(r"gain \S+ .*dead time 1 s", command("watch", f"{stream_id}-b", "--count", 1, *at).out)


def test_users_text_stays_text(command, write):
    names = ("--u-name", "[red]_a[/b]", "--y-name", r"$\frac$ 流量", "--y-unit", "$/$")
    report = command("run", "in.csv", *PLANT, *names, "--out", "m.json", "--plot", "run.svg").out
    assert "[red]_a[/b]" in report
    assert "time (s)" in Path("run.svg").read_text()
    model = st.Model.from_json(Path("m.json").read_text())
    Path("m.json").write_text(model.labelled(names=["a\x1b[2J", "b"]).to_json())
    assert "\x1b" not in command("show", "m.json").out


def test_a_saved_model_is_shown_and_exported(command):
    model = st.Model({"kind": "narmax"}, {"y[k-1]": 0.5, "u[k-2]": 1.0})
    Path("m.json").write_text(model.to_json())
    found = json.loads(command("show", "m.json", "--json", "--sample-rate", 10).out)
    assert (found["gain"], *found["time_constants"]) == pytest.approx([2, 0.1 / np.log(2)])
    for name, expected in (("m.c", model.to_c()), ("m.csv", model.to_csv())):
        command("export", "m.json", name)
        assert Path(name).read_text() == expected
    command("export", "m.json", "step.csv", "--response", "step", "--sample-rate", 10)
    time, step, *_ = np.loadtxt("step.csv", delimiter=",", skiprows=1).T
    assert step == pytest.approx(lfilter([0, 0, 1], [1, -0.5], np.ones(len(step))))
    assert time[2] == pytest.approx(0.2)
    command("export", "m.json", "bode.csv", "--response", "frequency")
    frequency, size, _, _, phase, *_ = np.loadtxt("bode.csv", delimiter=",", skiprows=1).T
    delay = np.exp(-2j * np.pi * frequency)
    assert size * np.exp(1j * phase) == pytest.approx(delay**2 / (1 - 0.5 * delay))
    assert "to be read" in command("export", "m.json", "m.json", status=1).err
    assert ".c, .csv or .json" in command("export", "m.json", "m.py", status=1).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sample-rate 0", "above 0"),
        ("--sample-rate 2 --resample 1", "only one"),
        ("--u-name a --u-name b", "there are 1 input(s)"),
    ],
)
def test_a_bad_label_names_its_fault(command, write, words, message):
    assert message in command("run", "in.csv", *PLANT, *words.split(), status=1).err
