import json

import pytest


def test_a_fit_is_reported_saved_drawn_and_started_from(sparsetap, channel, tmp_path):
    words = ["fit", "plant.csv", "--also", "plant.csv", "--y-lags", 1, "--u-lags", "0,3", "--degree", 2]
    report = sparsetap(*words, "--out", "model.json", "--plot", "fit.png").stdout
    for part in ("y[k] = 0.", "standard error", "one-step, held out", "free-run, held out", "e with u"):
        assert part in report
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "short.csv").write_text("u,y\n1,0\n2,0\n")
    warm = json.loads(sparsetap("run", "short.csv", "--warm-start", "model.json", "--json").stdout)
    assert warm["terms"]["u[k-3]"] == pytest.approx(0.5, abs=0.002)


def test_a_recording_is_never_overwritten(sparsetap, channel):
    assert "recordings" in sparsetap("fit", "plant.csv", "--taps", 8, "--out", "plant.csv", status=1).stderr
