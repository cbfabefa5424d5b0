"""The population's truth must be true, or the benchmark measures nothing."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.population import problems, trials

PROBLEMS = [problems.draw(seed) for seed in range(60)]


def test_a_seed_gives_the_same_problem_and_the_seeds_give_every_trait():
    np.testing.assert_array_equal(problems.draw(7).y, PROBLEMS[7].y)
    traits = Counter(trait for problem in PROBLEMS for trait in problem.traits)
    wanted = (
        "channel, plant, complex, several inputs, closed loop, steady, jump, drift, holes, spikes, offsets"
    )
    assert min(traits[trait] for trait in wanted.split(", ")) >= 3


def test_the_system_gives_the_clean_output_and_the_oracle_comes_near_it():
    unsteady = {
        "jump",
        "drift",
        "mid-run",
        "carrier offset",
        "clock drift",
        "noisy input",
        "spikes",
        "input holes",
    }
    nonlinear = {"amplifier", "input curve", "output curve"}
    plain = [problem for problem in PROBLEMS if not (unsteady | nonlinear) & {*problem.traits}]
    assert len(plain) > 8
    for problem in plain:
        u_rest, y_rest = problem.rest
        output = y_rest + problem.gain_unit * problem.system.respond(problem.u - u_rest)
        assert problems.miss(output, problem.clean) < 1e-8
    assert np.median([problem.oracle for problem in PROBLEMS]) < 0.02


def test_a_model_of_other_signals_is_wrong_and_a_right_one_is_not():
    problem = problems.draw(37)
    right = trials.trial("", problem, "online, taps given")
    problem.y = -problem.y
    assert (right.is_wrong, right.covered) == (False, 1)
    wrong = trials.trial("", problem, "online, taps given")
    assert (wrong.is_wrong, wrong.warned, wrong.covered) == (True, False, 0)


def test_two_saved_runs_are_compared_problem_by_problem(tmp_path):
    for name, error in (("old", 0.01), ("new", 0.2)):
        outcome = {"problem": "seed 1", "way": "online", "traits": ["plant"], "oracle": 0.01, "seconds": 1}
        (tmp_path / f"{name}.json").write_text(json.dumps([outcome | {"error": error, "warned": False}]))
    command = [sys.executable, "-m", "benchmarks.population", tmp_path / "old.json", tmp_path / "new.json"]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
    assert "| online | plants | new | 1 | 0.2000 | 20.00 | 100% | 100% |" in printed
    assert "| seed 1 | online | 0.01 | 0.2 | plant |" in printed
