"""Aliases, exclusions and the choice of tests, tried on a small suite whose code has been rearranged."""

import shutil
import subprocess
import sys

import pytest

from tests.release.__main__ import HERE
from tests.release.fingerprints import first_met
from tests.support.commits import extract

FILES = {
    "toy/__init__.py": "",
    "toy/sequence.py": """
from typing import NamedTuple
LIMIT = 1
def limit(): return LIMIT
class Counter:
    total = 3
class Envelope(NamedTuple):
    fingerprint: int
""",
    "test_moved.py": """
import pytest
from toy.books import ledger
from toy.books.ledger import Ledger, Parcel
from toy.sequence import limit

def test_aliases(monkeypatch):
    monkeypatch.setattr(ledger, "LIMIT", 2)
    assert (limit(), Ledger().count, Parcel(receipt=4).fingerprint) == (2, 3, 4)

@pytest.mark.parametrize("n", [1, 2])
def test_odd(n):
    assert n % 2
""",
    "test_gone.py": "import toy.gone",
}
ALIASES = """
modules = { "toy.books.ledger" = "toy.sequence" }
attributes = { "toy.books.ledger.Ledger.count" = "total" }
keywords = { "toy.books.ledger.Parcel.receipt" = "fingerprint" }
[names]
"toy.books.ledger.Ledger" = "toy.sequence.Counter"
"toy.books.ledger.Parcel" = "toy.sequence.Envelope"
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in (FILES | {"pytest.ini": ""}).items():
        (tmp_path / name).write_text(text)
    shutil.copy(HERE / "plugin.py", tmp_path / "conftest.py")

    def leaving_out(*tests, because="private"):
        entries = (
            f'[[left_out]]\ntest = "{test}"\nbecause = "{because}"\nreason = "Why."\n' for test in tests
        )
        (tmp_path / "exceptions.toml").write_text(ALIASES + "".join(entries))
        command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return leaving_out


def test_aliases_keep_tests_running_and_what_is_left_out_is_listed(run):
    done = run("test_gone.py", "test_moved.py::test_odd[2]")
    assert done.returncode == 0, done.stdout
    assert "2 passed, 1 deselected" in done.stdout
    assert "LEFT OUT test_gone.py (private): Why." in done.stdout


def test_what_is_not_left_out_still_fails(run):
    done = run("test_gone.py")
    assert done.returncode == 1
    assert "1 failed, 2 passed" in done.stdout


@pytest.mark.parametrize("entry", ["test_none.py", "test_moved.py::test_od", "test_moved.py::test_odd[3]"])
def test_an_entry_that_matches_no_test_is_an_error(run, entry):
    done = run("test_gone.py", entry)
    assert done.returncode != 0
    assert f"matches no test: {entry}" in done.stderr


def test_there_are_only_two_grounds_for_leaving_a_test_out(run):
    done = run("test_gone.py", because="slow")
    assert done.returncode != 0
    assert "one of ('private', 'wrong')" in done.stderr


def test_a_checkout_without_the_release_is_told_what_to_do(tmp_path):
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    with pytest.raises(SystemExit, match="git fetch --unshallow"):
        extract(tmp_path, "869c560", tmp_path / "released")


def test_only_the_selected_tests_run(run, tmp_path):
    (tmp_path / "selected.txt").write_text("test_moved.py::test_odd")
    assert "1 failed, 1 passed in" in run().stdout


SUITE = {
    "README.md": "Words.\n```sh\nrun\n```\n",
    "tests/support/servers.py": "PATIENCE = 30",
    "tests/support/systems.py": "NOISE = 1\ndef run(): return NOISE\ndef unused(): return 0",
    "tests/test_a.py": """
from product.old import fit
from tests.support.servers import PATIENCE
from tests.support.systems import run
CASES = [1]
CASES += [2]
def signal(): return 3
def test_data(): assert fit(run()) < PATIENCE
def test_cases(): assert CASES
def test_fixture(signal): assert signal < 4
def test_readme(): assert open("README.md")
""",
}


@pytest.mark.parametrize(
    ("old", "new", "differing"),
    [
        ("NOISE = 1", "NOISE = 2", ["test_data"]),
        ("+= [2]", "+= [3]", ["test_cases"]),
        ("return 3", "return 2", ["test_fixture"]),
        ("signal < 4", "signal < 5", ["test_fixture"]),
        ("def test_cases(): assert CASES", "", ["test_cases"]),
        ("\nrun\n", "\nwalk\n", ["test_readme"]),
        ("Words", "Other words", []),
        ("return 0", "return 1", []),
        ("PATIENCE = 30", "PATIENCE = 60", []),
        ("product.old", "product.new", []),
        ("CASES = [1]", "CASES = [\n1,  # One.\n]", []),
    ],
)
def test_a_released_test_runs_once_and_only_if_todays_differs(tmp_path, old, new, differing):
    trees = [tmp_path / name for name in ("today", "second", "first")]
    for tree in trees:
        (tree / "tests/support").mkdir(parents=True)
        for name, text in SUITE.items():
            (tree / name).write_text(text.replace(old, new) if tree == trees[0] else text)
    _, second, first = first_met(trees)
    assert second == [f"tests/test_a.py::{name}" for name in differing]
    assert first == []
