"""Check that what worked with the release still works.

.ci/check-release [PYTEST ARGUMENTS]          both parts
.ci/check-release interface                   names, options, settings and routes, against the release's
.ci/check-release tests [PYTEST ARGUMENTS]    the release's tests, on today's code
"""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import httpx

from tests.release import compare
from tests.support.servers import Service

RELEASE = "869c560"
HERE = Path(__file__).parent
CHECKOUT = HERE.parents[1]
ROOTS = ("adaptive", "service", "clients")
AS_RELEASED = ("tests", "pyproject.toml", "README.md")
"""The README's examples are programs written against the release. Today's tests run today's."""


def extract(repository, commit, folder):
    found = subprocess.run(["git", "archive", commit], cwd=repository, capture_output=True)
    if found.returncode:
        sys.exit(
            f"The release, commit {commit}, is not in this checkout's history. In a shallow clone, run "
            f"`git fetch --unshallow` first. git said: {found.stderr.decode(errors='replace').strip()}"
        )
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder, filter="data")


def code_of(tree):
    """The variable that makes Python import the packages of `tree`, whatever is installed."""
    return {"PYTHONPATH": os.pathsep.join(str(tree / root) for root in ROOTS)}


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


def check_interface(released, scratch):
    old, new = interface_of(released, scratch / "old"), interface_of(CHECKOUT, scratch / "new")
    passed = True
    for part, comparer, extent in (
        ("python", compare.python, f"{len(old['python'])} names"),
        ("commands", compare.commands, f"{sum(map(len, old['commands'].values()))} options and arguments"),
        ("settings", compare.settings, f"{len(old['settings']['variables'])} settings"),
        ("openapi", compare.openapi, f"{sum(map(len, old['openapi']['paths'].values()))} routes"),
    ):
        breaks = list(dict.fromkeys(comparer(old[part], new[part])))
        print(f"{part}: {'BREAKS' if breaks else 'keeps'} what {RELEASE} offers ({extent})")
        print("".join(f"  {line}\n" for line in breaks), end="", flush=True)
        passed &= not breaks
    return passed


def check_tests(released, scratch, arguments):
    """Run the release's tests in a tree where all else, such as `deploy` and `docs`, is today's."""
    tree = scratch / "tree"
    tree.mkdir()
    for name in AS_RELEASED:
        (released / name).rename(tree / name)
    shutil.copy(HERE / "plugin.py", tree / "conftest.py")
    shutil.copy(HERE / "exceptions.toml", tree)
    for entry in CHECKOUT.iterdir():
        if not entry.name.startswith(".") and not (tree / entry.name).exists():
            (tree / entry.name).symlink_to(entry)
    command = [sys.executable, "-m", "pytest", *arguments]
    return subprocess.run(command, cwd=tree, env=os.environ | code_of(CHECKOUT)).returncode == 0


def main(arguments):
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    part = arguments.pop(0) if arguments[:1] in (["interface"], ["tests"]) else None
    if part == "interface" and arguments:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(prefix="sparsetap-release-") as folder:
        scratch = Path(folder)
        extract(CHECKOUT, RELEASE, released := scratch / "released")
        failed = []
        if part != "tests" and not check_interface(released, scratch):
            failed.append("interface")
        if part != "interface" and not check_tests(released, scratch, arguments):
            failed.append("tests")
    print(f"release check FAILED: {' and '.join(failed)}" if failed else "release check passed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
