"""Where compiled code is kept, and when it is renewed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sparsetap

PROGRAM = """
import numpy as np
from sparsetap.numerics import cholesky, stepwise
print(cholesky.project(np.eye(2), 2, np.array([3.0, 4.0]), np.zeros(2)))
"""


@pytest.fixture
def package(tmp_path):
    source = Path(sparsetap.__file__).parent
    return shutil.copytree(source, tmp_path / "sparsetap", ignore=shutil.ignore_patterns("__pycache__"))


def run(package, program=PROGRAM, **variables):
    variables = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", program]
    return subprocess.run(
        command, cwd=package.parent, env=variables, capture_output=True, text=True, check=True
    )


def test_with_no_writable_cache_kernels_compile_and_it_is_said_once(package):
    # A file in the place of each folder stops root too, which permissions would not.
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (blocked := package.parent / "blocked").touch()
    result = run(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert float(result.stdout) == 25
    assert result.stderr.count("NUMBA_CACHE_DIR") == 1


def test_a_cached_kernel_is_renewed_when_a_function_that_it_calls_changes(package):
    first = run(package)
    assert (float(first.stdout), first.stderr) == (25, "")
    assert list(package.rglob("cholesky.project*.nbi"))
    callee = package / "numerics" / "vectors.py"
    callee.write_text(callee.read_text().replace("return total", "return 2 * total"))
    assert float(run(package).stdout) == 200


def test_a_cache_that_names_a_class_which_has_moved_is_replaced(package):
    program = "from sparsetap.numerics import stepwise as s; print(s.weakest(s.new_selection(2, 2))[0])"
    assert run(package, program).stdout == "0\n"
    module = package / "numerics" / "stepwise.py"
    module.write_text(module.read_text().replace("Workspace", "Scratchpad"))
    assert run(package, program).stdout == "0\n"
