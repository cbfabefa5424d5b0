"""The README's examples, run in order in one shell, in an empty folder, as a newcomer would.

Only the service's port differs from what is printed. A service must be started with `&`.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.servers import HOST, START_PATIENCE, free_port, require_tool

README = Path(__file__).parents[2] / "README.md"
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.M | re.S)
NOT_COMMANDS = {"text", "json", "toml"}
INSTALLING = re.compile(r"(make|pip install|git clone|\.ci/\S+|\. \.venv/\S+)(\s|$)")
"""These need the checkout, and `.ci/run` does the same itself."""
DEFAULT_ADDRESS = re.compile(r"(127\.0\.0\.1|localhost):8750")

PRELUDE = """
set -exo pipefail
trap 'for pid in $(jobs -p); do kill "$pid" || true; done; wait' EXIT
"""
AWAIT_SERVICE = 'until curl --silent "$SPARSETAP_URL/readyz" >/dev/null; do kill -0 $!; sleep 0.5; done'


def script_of(page):
    lines = [PRELUDE]
    for language, block in BLOCK.findall(page):
        if language == "python":
            assert "Client()" not in block, "give the client its address, so that the port can be changed"
            lines.append(f"python -c {shlex.quote(block)}")
        elif language == "sh":
            for line in block.replace("\\\n", "").splitlines():
                if not INSTALLING.match(line):
                    lines.append(line)
                if line.startswith("sparsetap serve"):
                    assert re.search(r"&\s*(#.*)?$", line), f"this would never end: {line}"
                    lines.append(AWAIT_SERVICE)
        else:
            assert language in NOT_COMMANDS, f"cannot tell whether to run this block:\n{block}"
    return "\n".join(lines)


@pytest.fixture
def follow(tmp_path):
    """Runs the examples of a page, and gives the shell's exit status and all that was printed."""
    tools, folder, log = tmp_path / "bin", tmp_path / "work", tmp_path / "log"
    tools.mkdir()
    folder.mkdir()
    for name, arguments in (("python", ""), ("sparsetap", "-m sparsetap_service.cli")):
        (tools / name).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {arguments} "$@"\n')
        (tools / name).chmod(0o755)
    require_tool("curl")
    # Left to itself, curl counts an answer of 404 as a success.
    (tools / ".curlrc").write_text('fail\nnoproxy = "*"\n')
    port = free_port()
    variables = {name: value for name, value in os.environ.items() if not name.startswith("SPARSETAP_")} | {
        "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}",
        "CURL_HOME": str(tools),
        "SPARSETAP_PORT": str(port),
        "SPARSETAP_URL": f"http://{HOST}:{port}",
    }

    def run(page):
        command = [require_tool("bash"), "-c", DEFAULT_ADDRESS.sub(f"{HOST}:{port}", script_of(page))]
        with log.open("wb") as output:
            shell = subprocess.Popen(
                command,
                cwd=folder,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            with suppress(subprocess.TimeoutExpired):
                shell.wait(3 * START_PATIENCE)
        finally:
            if shell.poll() is None:
                os.killpg(shell.pid, signal.SIGKILL)
        return shell.wait(), log.read_text(errors="replace")

    return run


def test_every_example_runs_as_printed(follow):
    status, printed = follow(README.read_text(encoding="utf-8"))
    assert status == 0, printed
    assert "Traceback" not in printed, printed
    assert "+ sparsetap " in printed


@pytest.mark.parametrize(
    ("language", "broken"), [("sh", "sparsetap run absent.csv --taps 8"), ("python", "open('absent.csv')")]
)
def test_a_broken_example_is_noticed(follow, language, broken):
    status, printed = follow(f"```{language}\n{broken}\n```\n\n```sh\necho carried on\n```\n")
    assert status == 1
    assert "absent.csv" in printed
    assert "carried on" not in printed
