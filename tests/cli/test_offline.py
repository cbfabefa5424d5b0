import json
import re
from pathlib import Path

import pytest

import sparsetap as st


def test_help_loads_neither_the_compiler_nor_the_server(sparsetap):
    done = sparsetap("--help", PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "fastapi", "uvicorn", "matplotlib", "sparsetap_service.server"}
    assert all(name in done.stdout for name in ("demo", "serve", "run", "send"))


def test_run_gives_the_librarys_model_and_only_json(sparsetap, channel, tmp_path):
    spec = '{"kind": "fir", "taps": 4, "forgetting": 0.99}'
    done = sparsetap("run", "plant.csv", "--spec", spec, "--taps", 8, "--json", "--plot", "out.png")
    expected = st.SparseTLS(taps=8, forgetting=0.99)
    expected.update(*channel)
    assert json.loads(done.stdout) == expected.model().to_dict()
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_run_prints_terms_for_people(sparsetap, channel):
    done = sparsetap("run", "plant.csv", "--taps", 8, "--u", "VALVE", "--y", 2, "--noise-ratio", "null")
    assert float(re.search(r"u\[k-3\] +(\S+)", done.stdout)[1]) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run plant.csv --kind iir", "narmax"),
        ("run plant.csv --taps 8 --reach 100", "one or the other"),
        ("run plant.csv --forgetting much", "forgetting"),
        ("run absent.csv --taps 8", "cannot read absent.csv"),
        ("run plant.csv --taps 0", "taps"),
        ("run plant.csv --spec {kind:fir}", "not valid JSON"),
        ("run plant.csv --taps 8 --noise-ratio much", "noise_ratio"),
        ("run plant.csv --taps 8 --u [red]\x1b", r'no column "[red]\x1b"'),
        ("run plant.csv --taps 8 --plot absent/out.png", "no folder absent"),
        ("send plant.csv --stream a --rate 0", "--rate"),
        ("send plant.csv --stream a --url ftp://", "address looks like"),
        ("serve --port 70000", "port"),
        ("demo --seconds -1", "--seconds"),
    ],
)
def test_a_mistake_gets_one_line(sparsetap, channel, words, message):
    done = sparsetap(*words.split(), status=1)
    (line,) = done.stderr.splitlines()
    assert message in line
    assert not done.stdout


def test_the_readmes_python_finds_what_it_says():
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], names)
    assert names["f"].coef[[17, 90]] == pytest.approx([0.6, -0.3], abs=0.03)
