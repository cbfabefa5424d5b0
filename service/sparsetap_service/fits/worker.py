"""The child process of one fit."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import sparsetap as st
from sparsetap.specs import AnySpec, AutoSpec

from .confinement import CHECKPOINT, SAMPLES, run_confined, say
from .evidence import evidence
from .inputs import fixed_inputs, with_inputs, with_labels
from .overlay import overlay
from .uploads import recording_of


def _work(folder: Path, task: dict[str, Any]) -> dict[str, Any]:
    data = (folder / SAMPLES).read_bytes()
    spec, notes = st.parse_spec(task["model"]), []
    if "file" in task:
        say(stage="reading the file")
        recording = recording_of(data, task, fixed_inputs(spec))
        spec = with_labels(with_inputs(spec, recording.u.shape[1]), recording)
        u, y, notes = [recording.u], [recording.y], [recording.origin, *recording.notices]
    else:
        parts = np.split(np.frombuffer(data, "<f8").reshape(-1, spec.inputs + 1), task["breaks"])
        u, y = [part[:, :-1] for part in parts], [part[:, -1] for part in parts]
    with warnings.catch_warnings(action="ignore"):  # The result says whether it converged.
        fit = st.batch.identify(
            spec, u, y, task["method"], lambda share, stage: say(progress=share, stage=stage)
        )
        drawn = {"overlay": overlay(fit.model, u[-1], y[-1], task["points"])} if task.get("points") else {}
    (folder / CHECKPOINT).write_bytes(st.create(_resumed(spec, fit.model), warm_start=fit.model).checkpoint())
    return {"model": fit.model.to_dict()} | evidence(fit) | {"notes": [*notes, *fit.notes]} | drawn


def _resumed(given: AnySpec, model: st.Model) -> AnySpec:
    """The model's spec pins what was left to be learnt. A stream that is restored from the fit goes on learning it."""
    if isinstance(given, AutoSpec) or (given.kind == "fir" and given.learnt):
        return given
    return model.spec.model_copy(update={"forgetting": given.forgetting})


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(19)
    run_confined(_work)
