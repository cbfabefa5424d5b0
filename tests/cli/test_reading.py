"""The reader's options, in a command and in an upload."""

import gzip
import json
import subprocess
import sys

import numpy as np
import pytest

import sparsetap as st
from sparsetap.recordings import read_upload
from sparsetap_client import Client
from tests.service.test_fits import ended

SPEC = {"kind": "fir", "taps": 8}
OPTIONS = {"time": "c", "time_unit": "ms", "resample": 50, "missing": "kaputt", "decimal": ","}


@pytest.fixture
def export():
    """Newest first at 100 Hz, with a delay of two samples at 50 Hz."""
    u = np.random.default_rng(0).standard_normal(2004)
    lines = [f"{u[k + 4]:.3f};{0.5 * u[k]:.3f};{10 * k}\n".replace(".", ",") for k in range(2000)]
    lines[1000] = lines[1000].split(";")[0] + ";kaputt;10000\n"
    return gzip.compress("".join(["a;b;c\n", *lines[::-1]]).encode())


def test_run_reads_standard_input_with_the_options(export, tmp_path):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]
    command = [sys.executable, "-m", "sparsetap_service.cli", "run", "-", "--taps", "8", "--json", *flags]
    done = subprocess.run(command, input=export, cwd=tmp_path, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr
    recording, expected = read_upload(export, **OPTIONS), st.create(SPEC)
    expected.update(recording.u, recording.y)
    assert json.loads(done.stdout)["terms"] == expected.model().terms
    assert expected.model().terms["u[k-2]"] == pytest.approx(0.5, abs=0.02)
    assert b"reversed" in done.stderr


def test_an_upload_takes_the_options(export, service):
    with Client(service.url) as client:
        job = ended(service, {"id": client.upload_fit(export, SPEC, **OPTIONS)})
    assert job["state"] == "done", job
    assert "resampled to 50 Hz" in " ".join(job["notes"])
    assert service.call("GET", f"snapshots/{job['snapshot']}")["terms"]["u[k-2]"] == pytest.approx(
        0.5, abs=0.02
    )


def test_recordings_at_different_rates_are_not_fitted_together(sparsetap, tmp_path):
    for step in (1, 2):
        (tmp_path / f"{step}.csv").write_text(
            "t,u,y\n" + "".join(f"{step * k},{k % 3},{k % 5}\n" for k in range(50))
        )
    assert "--resample 0.5" in sparsetap("fit", "1.csv", "--also", "2.csv", "--taps", 2, status=1).stderr
