"""The commands with nothing given, and what they say of settings, notices and dense models."""

import json
import re
import shlex

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from sparsetap_service.cli.model_options import ModelOptions
from sparsetap_service.cli.model_report import print_model
from tests.support.systems import fir_run, room

SAVED = st.Model({"kind": "fir", "taps": 32, "delay": 5, "least_change": 0.2}, {"u[k-7]": 1.0})


@pytest.mark.parametrize(
    ("options", "spec"),
    [
        ({}, {"auto": True}),
        (
            {"kind": "fir", "reach": 100, "forgetting": "0.99"},
            {"auto": True, "kind": "fir", "reach": 100, "forgetting": 0.99},
        ),
        ({"taps": 200, "auto": True}, {"auto": True, "taps": 200}),
        ({"taps": 200, "least_change": 0.1}, {"kind": "fir", "taps": 200, "least_change": 0.1}),
        (
            {"taps": 8, "forgetting": "auto", "noise_ratio": "auto"},
            {"kind": "fir", "taps": 8, "forgetting": "auto", "noise_ratio": "auto"},
        ),
        ({"spec": '{"auto": true}', "delay": 9}, {"auto": True, "delay": 9}),
        ({"kind": "narmax"}, {"auto": True, "kind": "narmax"}),
        ({"reach": 100}, {"auto": True, "reach": 100}),
        ({"auto": True, "degree": 2}, {"auto": True, "kind": "narmax", "degree": 2}),
        (
            {"shapes": ["sqrt(y)"], "limits": "-1,"},
            {"auto": True, "kind": "narmax", "shapes": ["sqrt(y)"], "limits": [-1, None]},
        ),
        ({"y_lags": "3", "forgetting": "auto"}, {"kind": "narmax", "y_lags": 3, "forgetting": "auto"}),
        ({"degree": 2, "forgetting": "0.99"}, {"kind": "narmax", "degree": 2, "forgetting": 0.99}),
    ],
)
def test_options_make_the_spec(options, spec):
    assert ModelOptions(**options).build_spec(None) == st.parse_spec(spec)


def test_a_warm_start_keeps_its_settings_unless_they_are_to_be_learnt():
    assert ModelOptions().build_spec(None, SAVED) == SAVED.spec
    assert ModelOptions(auto=True).build_spec(None, SAVED) == st.parse_spec(
        {"auto": True, "kind": "fir", "least_change": 0.2}
    )
    plant = st.Model({"kind": "narmax", "inputs": 2, "shapes": ["abs(u2)"]}, {"u1[k-1]": 1.0})
    learning = st.parse_spec({"auto": True, "kind": "narmax", "inputs": 2})
    assert ModelOptions(auto=True).build_spec(None, plant) == learning


def test_a_plants_settings_are_printed_as_the_options_that_give_them(capsys):
    fields = {"y_lags": [2], "u_lags": [[1, 2], [0, 5]], "shapes": ["min(u2,3.5)"], "limits": [None, 10]}
    spec = st.parse_spec({"kind": "narmax", "inputs": 2} | fields)
    print_model(st.Model(spec, {"min(u2[k-5],3.5)": 1.0}), False)
    words = shlex.split(re.search(r"Settings: (.*)", capsys.readouterr().out)[1])
    given = {name[2:].replace("-", "_"): value for name, value in zip(words[::2], words[1::2], strict=True)}
    pinned = ModelOptions(shapes=[given.pop("shape")], **given).build_spec(["a", "b"])
    assert (pinned.lags, pinned.shapes, pinned.limits) == (spec.lags, spec.shapes, spec.limits)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limits": "10"}, "least and the most"),
        ({"u_lags": "1/99999999999"}, "more than"),
        ({"kind": "iir"}, "fir or narmax"),
        ({"kind": "fir", "degree": 2}, "degree: .* of kind fir"),
        ({"y_lags": "2", "reach": 50}, "needs --auto"),
    ],
)
def test_a_bad_option_names_its_fault(options, cause):
    with pytest.raises(ValueError, match=cause):
        ModelOptions(**options).build_spec(None)


def test_a_good_fit_never_stands_alone_if_the_input_has_no_effect(capsys):
    print_model(st.Model({"kind": "narmax"}, {"y[k-1]": 1.0}, fit=0.999, notices={"no_effect": "..."}), False)
    assert "fit 99.9% (none of it from the input)" in capsys.readouterr().out


def test_a_plant_with_two_inputs_needs_no_options(sparsetap, service, stream_id, tmp_path):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(600, 2))
    y = lfilter([0, 1], [1, -0.9], u @ [1, -2] + 0.01 * rng.normal(size=600))
    np.savetxt(tmp_path / "two.csv", np.c_[u, y], delimiter=",", header="u1,u2,y", comments="")
    found = json.loads(sparsetap("fit", "two.csv", "--json").stdout)
    assert st.Model.from_dict(found).terms["u2[k-1]"] == pytest.approx(-2, abs=0.01)
    assert found["free_run_share"] < 0.05
    assert found["input_gain"] > 0.9
    report = " ".join(sparsetap("fit", "two.csv", "--u", 1, "--u", 2).stdout.split())
    for part in (*found["choices"].values(), "% of the output's", "below that of a model with no input"):
        assert part in report
    for words in (["run"], ["send", "--stream", stream_id, "--url", service.url]):
        assert json.loads(sparsetap(*words, "two.csv", "--json").stdout)["spec"]["inputs"] == 2
    assert service.status(stream_id)["model"] == {"auto": True, "inputs": 2}


@pytest.mark.parametrize("command", ["run", "fit"])
def test_with_nothing_given_the_settings_are_learnt_and_can_be_pinned(sparsetap, channel, command):
    report = sparsetap(command, "plant.csv").stdout
    assert float(re.search(r"^ *u\[k-3\] +(\S+)", report, re.M)[1]) == pytest.approx(0.5, abs=0.01)
    pins = re.search(r"Settings: (.*)", report)[1].split()
    model = json.loads(sparsetap(command, "plant.csv", *pins, "--json").stdout)
    assert model["spec"]["taps"] == int(pins[pins.index("--taps") + 1])
    assert model["terms"]["u[k-3]"] == pytest.approx(0.5, abs=0.01)


def test_every_command_prints_notices(sparsetap, service, stream_id, tmp_path):
    u, y = fir_run(8000)
    np.save(tmp_path / "early.npy", np.c_[u[:-400], y[400:]])
    said, at = "notice (y_leads_u): The output comes", ("--url", service.url)
    for words in (["run"], ["fit"], ["send", "--stream", stream_id, *at]):
        assert said in sparsetap(*words, "early.npy").stderr
    assert said in sparsetap("watch", stream_id, "--count", 1, *at).stdout
    assert f"{stream_id}: {said}" in sparsetap("streams", *at).stdout


def test_a_dense_model_is_summed_up(sparsetap, tmp_path):
    np.save(tmp_path / "room.npy", np.column_stack(fir_run(10_000, taps=room(300))))
    for command in ("run", "fit"):
        report = sparsetap(command, "room.npy", "--taps", 300, "--plot", f"{command}.png").stdout
        assert "A dense response of" in report
        assert len(report.splitlines()) < 70
        assert (tmp_path / f"{command}.png").read_bytes().startswith(b"\x89PNG")


def test_a_long_window_and_a_clock_drift_are_not_rounded_away(capsys):
    spec = {"kind": "fir", "taps": 4, "forgetting": 1 - 1 / 3e6, "noise_ratio": None}
    print_model(st.Model(spec, {"u[k]": 1.0}, notices={"odd": "a\x1b[2J"}, clock_drift=-2e-5), False)
    printed = capsys.readouterr()
    assert "--forgetting 0.999999667 --noise-ratio null\nClock drift: -20 parts a million" in printed.out
    assert r"notice (odd): a\x1b[2J" in printed.err
