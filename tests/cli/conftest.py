import os
import subprocess
import sys

import numpy as np
import pytest

from sparsetap_service.cli import main
from tests.support.forks import COMMAND, fork
from tests.support.servers import START_PATIENCE


@pytest.fixture
def sparsetap(tmp_path, tmp_path_factory):
    """Runs the command in a process of its own, in an empty folder and with none of the caller's settings."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("SPARSETAP_")}

    def call(*words, status=0, **variables):
        printed = tmp_path_factory.mktemp("printed")
        stdout, stderr = printed / "stdout", printed / "stderr"
        process = fork([*COMMAND, *words], clean | variables, tmp_path, stdout, stderr)
        try:
            ended = process.wait(START_PATIENCE)
        finally:
            process.kill()
        done = subprocess.CompletedProcess(words, ended, stdout.read_text(), stderr.read_text())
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
    """Runs the command in this process. Gives what it printed."""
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
