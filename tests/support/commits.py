"""The code of another commit, taken from git and run beside today's."""

import io
import os
import subprocess
import sys
import tarfile

ROOTS = ("adaptive", "service", "clients")


def extract(repository, commit, folder):
    found = subprocess.run(["git", "archive", commit], cwd=repository, capture_output=True)
    if found.returncode:
        sys.exit(
            f"The commit {commit} is not in this checkout's history. In a shallow clone, run "
            f"`git fetch --unshallow` first. git said: {found.stderr.decode(errors='replace').strip()}"
        )
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder, filter="data")


def code_of(tree):
    """The variable that makes Python import the packages of `tree`, whatever is installed."""
    return {"PYTHONPATH": os.pathsep.join(str(tree / root) for root in ROOTS)}
