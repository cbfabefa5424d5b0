"""python -m benchmarks.population [COMMIT [COMMIT]]

With no commit it measures the code that is installed. One commit is compared with that, and two with each other.
"""

import argparse
import functools
import itertools
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Each core has a process of its own.

import numpy as np
from rich.console import Console
from rich.progress import track

import sparsetap as st
from tests.support.commits import code_of, extract

from . import excitations, problems, recorded, report, trials

CHECKOUT = Path(__file__).parents[2]


def _drawn(ways, seed):
    problem = problems.draw(seed)
    return [outcome for way in ways if (outcome := trials.trial(f"seed {seed}", problem, way))]


def _recorded(ways, named):
    return [recorded.trial(*named, way) for way in ways if way in trials.WAYS[:2]]


def _prepare(logs_decisions):
    """Once in each process, so that no call's time includes loading a kernel."""
    for is_complex in (False, True):
        u, noise = excitations.gaussian(np.random.default_rng(0), (2, 3000, 2), is_complex)
        u, y = u + u[:, :1], np.convolve(u[:, 0], u[:200, 1])[:3000] + noise[:, 0]
        st.warm_up(complex=is_complex)
        st.fit(trials.spec_for(u), u[:600], y[:600])
        st.create(trials.spec_for(u, kind="fir", taps=256)).update(u, y)
    trials.DECISIONS.setLevel("DEBUG" if logs_decisions else "INFO")


def measure(options):
    real = {} if options.no_recordings else recorded.recordings()
    with ProcessPoolExecutor(initializer=_prepare, initargs=[options.decisions]) as pool:
        of_recordings = pool.map(functools.partial(_recorded, options.ways), real.items())
        of_seeds = pool.map(functools.partial(_drawn, options.ways), range(*options.seeds))
        finished, count = itertools.chain(of_recordings, of_seeds), len(real) + len(range(*options.seeds))
        shown = track(finished, "Problems", count, console=Console(stderr=True), transient=True)
        return [outcome for outcomes in shown for outcome in outcomes]


def read(path):
    return [trials.Outcome(**fields) for fields in json.loads(Path(path).read_text())]


def measure_commit(commit, options):
    """Today's benchmark, run on the code of `commit`. That may also be a file from `--save`."""
    if Path(commit).is_file():
        return read(commit)
    with tempfile.TemporaryDirectory() as folder:
        tree, saved = Path(folder, "tree"), Path(folder, "outcomes.json")
        extract(CHECKOUT, commit, tree)
        words = ["--seeds", *map(str, options.seeds), "--ways", *options.ways, "--save", saved]
        words += ["--no-recordings"] * options.no_recordings + ["--decisions"] * options.decisions
        command = [sys.executable, "-m", __package__, *words]
        subprocess.run(
            command, cwd=CHECKOUT, env=os.environ | code_of(tree), stdout=subprocess.DEVNULL, check=True
        )
        return read(saved)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("commits", nargs="*", help="commits, or files from --save")
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 120), metavar=("FIRST", "STOP"))
    parser.add_argument("--ways", nargs="+", choices=trials.WAYS, default=trials.WAYS)
    parser.add_argument("--no-recordings", action="store_true", help="leave out the public recordings")
    parser.add_argument("--decisions", action="store_true", help="count the runs that take each decision")
    parser.add_argument("--save", type=Path, help="keep each problem's outcome in this file")
    options = parser.parse_args()
    if len(options.commits) > 2:
        parser.error("give at most two commits")
    runs = {Path(commit).stem: measure_commit(commit, options) for commit in options.commits}
    if len(options.commits) < 2:
        runs["this code"] = measure(options)
    if options.save:
        options.save.write_text(json.dumps([asdict(outcome) for outcome in list(runs.values())[-1]]))
    report.print_population(runs)
    report.print_recordings(runs)
    if options.decisions:
        report.print_decisions(list(runs.values())[-1])
    if len(runs) == 2:
        report.print_differences(runs)


if __name__ == "__main__":
    main()
