"""The child process of one fit. It reads its task from a folder, and reports in lines of JSON."""

import json
import os
import shutil
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import sparsetap as st
from sparsetap.recordings import read_upload
from sparsetap.specs import AnySpec, AutoSpec

from ..concurrency.children import end_with_parent
from .evidence import evidence
from .inputs import fixed_inputs, with_inputs
from .memory import limit_memory

TASK, SAMPLES, CHECKPOINT = "task.json", "samples", "checkpoint"


def _say(**fields: Any) -> None:
    print(json.dumps(fields), flush=True)


def _work(folder: Path, task: dict[str, Any]) -> None:
    data = (folder / SAMPLES).read_bytes()
    spec, notes = st.parse_spec(task["model"]), []
    if "file" in task:
        recording = read_upload(data, inputs=fixed_inputs(spec), max_bytes=task["unpacked"], **task["file"])
        spec = with_inputs(spec, recording.u.shape[1])
        u, y, notes = [recording.u], [recording.y], [recording.origin, *recording.notices]
    else:
        parts = np.split(np.frombuffer(data, "<f8").reshape(-1, spec.inputs + 1), task["breaks"])
        u, y = [part[:, :-1] for part in parts], [part[:, -1] for part in parts]
    with warnings.catch_warnings(action="ignore"):  # The result says whether it converged.
        fit = st.batch.identify(
            spec, u, y, task["method"], lambda share, stage: _say(progress=share, stage=stage)
        )
    (folder / CHECKPOINT).write_bytes(st.create(_resumed(spec, fit.model), warm_start=fit.model).checkpoint())
    _say(model=fit.model.to_dict(), **evidence(fit) | {"notes": [*notes, *fit.notes]})


def _resumed(given: AnySpec, model: st.Model) -> AnySpec:
    """The model's spec pins what was left to be learnt. A stream that is restored from the fit goes on learning it."""
    if isinstance(given, AutoSpec) or (given.kind == "fir" and given.learnt):
        return given
    return model.spec.model_copy(update={"forgetting": given.forgetting})


def _main(folder: Path) -> None:
    task = json.loads((folder / TASK).read_bytes())
    too_large = (
        f"it needs over {task['memory'] / 2**20:,.0f} MiB of memory; "
        "fit fewer samples or terms, or raise SPARSETAP_FIT_MEMORY_BYTES"
    )
    limit_memory(task["memory"], lambda: _say(error=too_large))  # The service ends it on hearing that.
    try:
        _work(folder, task)
    except ValueError as error:
        _say(error=str(error))
    except MemoryError:
        _say(error=too_large)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(19)
    end_with_parent(lambda: shutil.rmtree(sys.argv[1], ignore_errors=True))
    _main(Path(sys.argv[1]))
