import os
import subprocess
import sys

import numpy as np
import pytest

from sparsetap_service.cli import main


@pytest.fixture
def sparsetap(tmp_path):
    """Runs the command as a user would, in an empty folder and with none of the caller's settings."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("SPARSETAP_")}

    def call(*words, status=0, **variables):
        command = [sys.executable, "-m", "sparsetap_service.cli", *map(str, words)]
        done = subprocess.run(
            command, cwd=tmp_path, env=clean | variables, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return call


@pytest.fixture
def channel(tmp_path):
    """The columns of plant.csv, where the output is half the input of three samples before."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal(3000)
    y = 0.5 * np.r_[0, 0, 0, u[:-3]] + 0.01 * rng.standard_normal(3000)
    np.savetxt(tmp_path / "plant.csv", np.c_[u, y], delimiter=",", header="valve,flow", comments="")
    return u, y


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, which saves the seconds of a start. Gives what it printed."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("SPARSETAP_")]:
        monkeypatch.delenv(name)

    def call(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["sparsetap", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    return call
