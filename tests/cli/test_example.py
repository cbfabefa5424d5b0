import json
import re

import pytest

NAMES = ["far.wav", "mic.wav", "plant.csv", "pump-new.jsonl", "pump-worn.jsonl", "pump.toml"]
NAMES += ["rx.sigmf-data", "rx.sigmf-meta", "tx.sigmf-data", "tx.sigmf-meta", "valve-later.csv", "valve.csv"]


def contents(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def test_the_systems_that_it_states_are_those_that_are_found(sparsetap):
    equations = re.findall(r"y\[k\] = (.*) \+ noise", sparsetap("example", ".").stdout)
    commands = (
        "fit plant.csv --u valve --y flow --y-lags 3 --u-lags 3 --degree 2",
        "run far.wav mic.wav --taps 1024 --noise-ratio null",
    )
    for equation, command in zip(equations, commands, strict=True):
        terms = (term.partition("*") for term in equation.replace(" - ", " + -").split(" + "))
        stated = {name: float(value) for value, _, name in terms}
        found = json.loads(sparsetap(*command.split(), "--json").stdout)["terms"]
        assert {name: c for name, c in found.items() if name != "1" and abs(c) > 0.01} == pytest.approx(
            stated, abs=0.01
        )


def test_a_second_call_writes_only_what_is_missing_and_the_same(sparsetap, tmp_path):
    sparsetap("example", "new/folder")
    folder = tmp_path / "new/folder"
    first = contents(folder)
    assert list(first) == NAMES
    (folder / "mic.wav").unlink()
    assert sparsetap("example", folder).stderr.count("wrote") == 1
    assert contents(folder) == first


def test_a_users_file_is_kept_and_nothing_is_written(sparsetap, tmp_path):
    (tmp_path / "mic.wav").write_bytes(b"mine")
    assert "would overwrite mic.wav" in sparsetap("example", ".", status=1).stderr
    assert "give a folder" in sparsetap("example", "mic.wav", status=1).stderr
    assert contents(tmp_path) == {"mic.wav": b"mine"}
