"""The child process of one fit."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import sparsetap as st
from sparsetap.labels import filled_in, labels_of
from sparsetap.recordings import Recording, read_upload
from sparsetap.specs import AnySpec, AutoSpec

from .confinement import CHECKPOINT, SAMPLES, run_confined, say
from .evidence import evidence
from .inputs import fixed_inputs, with_inputs, with_type
from .overlay import overlay


def _work(folder: Path, task: dict[str, Any]) -> dict[str, Any]:
    data = (folder / SAMPLES).read_bytes()
    spec, notes = st.parse_spec(task["model"]), []
    if "file" in task:
        say(stage="reading the file")
        recording = _uploaded(data, task, spec)
        spec = filled_in(with_type(with_inputs(spec, recording.u.shape[1]), recording), labels_of(recording))
        u, y, notes = [recording.u], [recording.y], [recording.origin, *recording.notices]
    else:
        rows = np.frombuffer(data, "<c16" if spec.complex else "<f8").reshape(-1, spec.inputs + 1)
        parts = np.split(rows, task["breaks"])
        u, y = [part[:, :-1] for part in parts], [part[:, -1] for part in parts]
    with warnings.catch_warnings(action="ignore"):  # The result says whether it converged.
        fit = st.batch.identify(
            spec, u, y, task["method"], lambda share, stage: say(progress=share, stage=stage)
        )
        drawn = {"overlay": overlay(fit.model, u[-1], y[-1], task["points"])} if task.get("points") else {}
    (folder / CHECKPOINT).write_bytes(st.create(_resumed(spec, fit.model), warm_start=fit.model).checkpoint())
    return {"model": fit.model.to_dict()} | evidence(fit) | {"notes": [*notes, *fit.notes]} | drawn


def _uploaded(data: bytes, task: dict[str, Any], spec: AnySpec) -> Recording:
    """It is one file, or the input's file followed by the output's."""
    options = task["file"] | ({"complex": True} if spec.complex else {})
    if second := task["y_file"]:
        data, options["y_file"] = data[: second["start"]], (second["name"], data[second["start"] :])
    return read_upload(data, inputs=fixed_inputs(spec), max_bytes=task["unpacked"], **options)


def _resumed(given: AnySpec, model: st.Model) -> AnySpec:
    """The model's spec pins what was left to be learnt. A stream that is restored from the fit goes on learning it."""
    if isinstance(given, AutoSpec) or (given.kind == "fir" and given.learnt):
        return given
    return model.spec.model_copy(update={"forgetting": given.forgetting})


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(19)
    run_confined(_work)
