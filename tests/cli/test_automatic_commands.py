"""The commands with nothing given, and what they say of settings, notices and dense models."""

import json
import re

import numpy as np
import pytest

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
            {"auto": True, "reach": 100, "forgetting": 0.99},
        ),
        ({"taps": 200, "auto": True}, {"auto": True, "taps": 200}),
        ({"taps": 200, "least_change": 0.1}, {"kind": "fir", "taps": 200, "least_change": 0.1}),
        (
            {"taps": 8, "forgetting": "auto", "noise_ratio": "auto"},
            {"kind": "fir", "taps": 8, "forgetting": "auto", "noise_ratio": "auto"},
        ),
        ({"spec": '{"auto": true}', "delay": 9}, {"auto": True, "delay": 9}),
        ({"kind": "narmax"}, {"kind": "narmax"}),
        ({"degree": 2, "forgetting": "0.99"}, {"kind": "narmax", "degree": 2, "forgetting": 0.99}),
    ],
)
def test_options_make_the_spec(options, spec):
    assert ModelOptions(**options).build_spec(None) == st.parse_spec(spec)


def test_a_warm_start_keeps_its_settings_unless_they_are_to_be_learnt():
    assert ModelOptions().build_spec(None, SAVED) == SAVED.spec
    assert ModelOptions(auto=True).build_spec(None, SAVED) == st.parse_spec(
        {"auto": True, "least_change": 0.2}
    )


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
