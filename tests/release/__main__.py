"""Check that what worked with each release still works.

.ci/check-release [PYTEST ARGUMENTS]          all three parts
.ci/check-release interface                   names, options, settings and routes, against each release's
.ci/check-release stored                      the names in each release's checkpoints, against today's tables
.ci/check-release tests [PYTEST ARGUMENTS]    the releases' tests that today's do not repeat, on today's code
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import pytest

from tests.release import compare, fingerprints
from tests.support.commits import code_of, extract
from tests.support.servers import Service

RELEASES = ("0e26185", "869c560")
"""The newest first."""
PARTS = ("interface", "stored", "tests")
HERE = Path(__file__).parent
CHECKOUT = HERE.parents[1]
AS_RELEASED = ("tests", "pyproject.toml", "README.md")
"""The README's examples are programs written against the release. Today's tests run today's."""


class Described(Service):
    """The service of a tree, up just far enough to give its OpenAPI. That needs no compiled filter."""

    def __init__(self, folder, tree):
        super().__init__(folder)
        self._tree = tree

    def environment(self):
        return super().environment() | code_of(self._tree)

    def ready(self):
        try:
            return self.http.get("/healthz").is_success
        except httpx.TransportError:
            return False


def interface_of(tree, folder):
    command = [sys.executable, "-P", HERE / "describe.py"]
    described = subprocess.run(command, env=os.environ | code_of(tree), stdout=subprocess.PIPE)
    if described.returncode:
        sys.exit(f"The interface of {tree} cannot be read.")
    with Described(folder, tree) as service:
        openapi = service.http.get("/openapi.json").raise_for_status().json()
    return json.loads(described.stdout) | {"openapi": openapi}


def check_interface(release, old, new):
    passed = True
    for part, comparer, extent in (
        ("python", compare.python, f"{len(old['python'])} names"),
        ("commands", compare.commands, f"{sum(map(len, old['commands'].values()))} options and arguments"),
        ("settings", compare.settings, f"{len(old['settings']['variables'])} settings"),
        ("openapi", compare.openapi, f"{sum(map(len, old['openapi']['paths'].values()))} routes"),
    ):
        breaks = list(dict.fromkeys(comparer(old[part], new[part])))
        print(f"{part}: {'BREAKS' if breaks else 'keeps'} what {release} offers ({extent})")
        print("".join(f"  {line}\n" for line in breaks), end="", flush=True)
        passed &= not breaks
    return passed


def run_pytest(tree, *arguments):
    command = [sys.executable, "-m", "pytest", *arguments]
    status = subprocess.run(command, cwd=tree, env=os.environ | code_of(CHECKOUT)).returncode
    return status in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)


def check_tests(release, released, selected, arguments):
    """Run some of a release's tests in a tree where all else, such as `deploy` and `docs`, is today's."""
    print(f"tests: {len(selected)} of {release} differ from all later ones", flush=True)
    tree = released.with_suffix(".tests")
    tree.mkdir()
    for name in AS_RELEASED:
        (released / name).rename(tree / name)
    for path in fingerprints.harness_of(CHECKOUT):
        if (copy := tree / path.relative_to(CHECKOUT)).parent.is_dir():
            shutil.copy(path, copy)
    shutil.rmtree(tree / "tests/support/aedes", ignore_errors=True)
    (tree / "tests/support/aedes").symlink_to(CHECKOUT / "tests/support/aedes")
    shutil.copy(HERE / "plugin.py", tree / "conftest.py")
    shutil.copy(HERE / f"exceptions/{release}.toml", tree / "exceptions.toml")
    (tree / "selected.txt").write_text("\n".join(selected))
    for entry in CHECKOUT.iterdir():
        if not entry.name.startswith(".") and not (tree / entry.name).exists():
            (tree / entry.name).symlink_to(entry)
    return run_pytest(tree, *arguments)


def failures(parts, scratch, arguments):
    trees = {release: scratch / release for release in RELEASES}
    for release, tree in trees.items():
        extract(CHECKOUT, release, tree)
        shutil.rmtree(
            tree / "tests/release", ignore_errors=True
        )  # Those test this check, and not the product.
    if "interface" in parts:
        today = interface_of(CHECKOUT, scratch / "today.service")
        for release, tree in trees.items():
            if not check_interface(release, interface_of(tree, tree.with_suffix(".service")), today):
                yield f"the interface of {release}"
    if "stored" in parts and not run_pytest(CHECKOUT, "-q", "--tb=line", "tests/formats/test_names.py"):
        yield "stored names"
    if "tests" in parts:
        _, *selections = fingerprints.first_met([CHECKOUT, *trees.values()])
        for (release, tree), selected in zip(trees.items(), selections, strict=True):
            if not check_tests(release, tree, selected, arguments):
                yield f"the tests of {release}"


def main(arguments):
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    parts = [arguments.pop(0)] if arguments and arguments[0] in PARTS else PARTS
    if arguments and "tests" not in parts:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(prefix="sparsetap-release-") as folder:
        failed = list(failures(parts, Path(folder), arguments))
    print(f"release check FAILED: {' and '.join(failed)}" if failed else "release check passed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
