import pytest
from typer.main import get_command

from sparsetap_service.cli import app

COMMANDS = get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_names_its_options(sparsetap, name):
    shown = sparsetap(name, "--help").stdout
    assert f"sparsetap {name}" in shown
    flags = [flag for parameter in COMMANDS[name].params for flag in parameter.opts if flag.startswith("--")]
    assert [flag for flag in flags if flag not in shown] == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run --taps 8", "Missing argument"),
        ("send plant.csv", "Missing option '--stream'."),
        ("fit plant.csv --taps 8 --forgetting 0.9", "No such option"),
        ("fit plant.csv --taps 8 --warm-start model.json", "No such option"),
    ],
)
def test_a_missing_or_unknown_option_is_a_usage_error(sparsetap, words, message):
    assert message in sparsetap(*words.split(), status=2).stderr
