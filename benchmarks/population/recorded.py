"""The public recordings as problems. They have no known truth, so a model is scored on samples that it has not met."""

import warnings
from typing import NamedTuple

import numpy as np

import sparsetap as st

from .. import free_run as plants
from .. import recordings as echoes
from ..common import recording
from .problems import miss
from .trials import Outcome, free_run, spec_for, streamed

HELD = 2048
"""Samples of an echo that each published model must predict."""


class Recorded(NamedTuple):
    train: tuple
    test: tuple
    known: int
    """Outputs of the test from which a simulation starts."""
    follows: np.ndarray | None = None
    """For an echo, the output as the microphone had it. A filter then goes on learning from that during the test."""


def _split(u, y, share):
    cut = int(share * len(y))
    return Recorded((u[:cut], y[:cut]), (u, y), cut)


def recordings():
    """By name, those that the folder `SPARSETAP_RECORDINGS` holds."""
    found = {case.name.partition(",")[0]: Recorded(*case[1:4]) for case in plants.cases()}
    found.pop("Silverbox arrow", None)  # It is the same fit as the multisine's.
    for case in echoes.cases():
        train = case.u[: case.start], case.y[: case.start]
        found[case.name.partition(",")[0]] = Recorded(train, (case.u, case.echo), case.start, case.y)
    if (data := plants.table("winding.dat")) is not None:
        found["Winder"] = _split(data[:, :5], data[:, 5], 0.68)
    if (data := plants.table("drives.csv", delimiter=",", skiprows=1)) is not None:
        found["Drives"] = _split(*data.T, 0.5)
    if (data := plants.table("fetal-ecg.dat")) is not None:
        found["A mother's ECG"] = _split(data[:, 6:], data[:, 1], 0.5)
    if path := recording("groundwater.csv"):
        data = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=(1, 2, 3))
        found["Well"] = _split(data[:, :2], data[:, 2], 0.68)
    for name, share in (("Wing", 0.5), ("Full-duplex", 0.9)):
        if path := recording(f"{name.lower()}.npz"):
            data = np.load(path)
            found[name] = _split(data["u"], data["y"], share)
    for name in ("Battery", "Amplifier"):
        if path := recording(f"{name.lower()}.npz"):
            data = np.load(path)
            found[name] = Recorded((data["u"], data["y"]), (data["u_test"], data["y_test"]), 100)
    return found


def _columns(u):
    return u.reshape(len(u), -1)


def _simulated(model, u, y, start, stop):
    """From `start` to `stop`, after as many known outputs as the model needs. Missing ones stand at their mean."""
    first = max(start - model.memory - 100, 0)
    known = y[first:start]
    return free_run(model, u[first:stop], np.where(np.isfinite(known), known, np.nanmean(y[:start])))


def _followed(outcome, online, u, y, start):
    """Each stretch's free run by the model that was published before it."""
    parts = []
    for first in range(start, len(y), HELD):
        parts.append(_simulated(online.model(), u, y, first, first + HELD))
        streamed(outcome, online, u[first : first + HELD], y[first : first + HELD])
    return np.concatenate(parts)


@np.errstate(all="ignore")
def trial(name, case, way):
    outcome, (u, y), (test_u, test_y) = Outcome(name, way), case.train, case.test
    u, test_u, online = _columns(u), _columns(test_u), None
    try:
        with warnings.catch_warnings(action="ignore"):
            if way == "batch":
                model = outcome.timed(st.fit, spec_for(u), u, y)
            else:
                streamed(outcome, online := st.create(spec_for(u)), u, y)
                model = online.model()
    except ValueError:
        return outcome
    outcome.heed(model)
    if online and case.follows is not None:
        simulated = _followed(outcome, online, test_u, case.follows, case.known)
    else:
        simulated = _simulated(model, test_u, test_y, case.known, len(test_y))
    scored = test_y[case.known :]
    read = np.isfinite(scored)
    outcome.error = miss(simulated[read], scored[read])
    return outcome
