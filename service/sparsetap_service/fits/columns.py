"""The child process that lists an upload's columns."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from sparsetap.recordings import list_columns

from .confinement import SAMPLES, run_confined


def _work(folder: Path, task: dict[str, Any]) -> dict[str, Any]:
    found = list_columns((folder / SAMPLES).read_bytes(), max_bytes=task["unpacked"], **task["file"])
    return {"columns": [asdict(column) for column in found]}


if __name__ == "__main__":
    run_confined(_work)
