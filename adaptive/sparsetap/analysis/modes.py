"""The resonances that the models of several outputs share, each with its shape."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from .linearisation import Parts
from .responses import BAND, frequency_response
from .summary import summarise
from .transfer import Complexes

Mode = dict[str, Any]
AROUND = np.linspace(-3, 3, 25)
"""Half widths of a resonance, at which its shape is read."""


def modes(models: Sequence[Parts], input: int | None) -> list[Mode]:
    seen = [
        (output, mode)
        for output, model in enumerate(models)
        for mode in summarise(model, input)["resonances"]
    ]
    groups: list[dict[int, Mode]] = []
    # The best known come first. One output's two resonances are two modes, however near.
    for output, mode in sorted(seen, key=lambda pair: _error(pair[1], "frequency")):
        same = (
            group for group in groups if output not in group and _is_same(mode, next(iter(group.values())))
        )
        if group := next(same, None):
            group[output] = mode
        else:
            groups.append({output: mode})
    found = sorted((_pooled(list(group.values())) for group in groups), key=lambda mode: mode["frequency"])
    return _with_shapes(found, models, input) if found else []


def _error(mode: Mode, name: str) -> float:
    return float(mode["errors"][name] or abs(mode[name]))


def _is_same(mode: Mode, known: Mode) -> bool:
    width = known["frequency"] * max(known["damping"], mode["damping"])
    return bool(abs(mode["frequency"] - known["frequency"]) < max(width, 3 * _error(mode, "frequency")))


def _pooled(group: list[Mode]) -> Mode:
    """Each output weighs by its precision. The error grows if they disagree."""
    pooled: Mode = {"errors": {}}
    for name in ("frequency", "damping"):
        values, weights = np.array([(mode[name], _error(mode, name) ** -2) for mode in group]).T
        pooled[name] = float(weights @ values / weights.sum())
        scatter = weights @ (values - pooled[name]) ** 2 / max(len(group) - 1, 1)
        pooled["errors"][name] = math.sqrt(max(scatter, 1.0) / weights.sum())
    return pooled


def _with_shapes(found: list[Mode], models: Sequence[Parts], input: int | None) -> list[Mode]:
    """A shape is the residues of the outputs' responses at the common pole, over the largest of them."""
    rate = models[0].spec.rate or 1.0
    centres, dampings = np.array([(mode["frequency"] / rate, mode["damping"]) for mode in found]).T
    frequencies = np.clip(centres[:, None] * (1 + dampings[:, None] * AROUND), 1e-9, 0.5).ravel()
    poles = np.exp(2 * np.pi * centres * (-dampings + 1j * np.sqrt(1 - dampings**2)))
    responses = [frequency_response(model, input, rate * frequencies) for model in models]
    residues = np.array([_residues(each.response, frequencies, poles) for each in responses]).T
    peaks = slice(len(AROUND) // 2, None, len(AROUND))
    sizes = np.array([each.magnitude[peaks] for each in responses]).T
    doubts = np.array([each.magnitude_high[peaks] for each in responses]).T - sizes
    for mode, own, size, doubt in zip(found, residues, sizes, doubts, strict=True):
        mode["shape"] = (own / own[np.abs(own).argmax()]).tolist()
        mode["errors"]["shape"] = [None if math.isnan(e) else e for e in (doubt / BAND / size.max()).tolist()]
    return found


def _residues(response: Complexes, frequencies: Floats, poles: Complexes) -> Complexes:
    back = np.exp(-2j * np.pi * frequencies)[:, None]
    upper, lower = 1 / (1 - poles * back), 1 / (1 - poles.conj() * back)
    columns = np.hstack([upper + lower, 1j * (upper - lower), back**0, back])
    parts = np.linalg.lstsq(np.vstack([columns.real, columns.imag]), np.append(response.real, response.imag))[
        0
    ]
    return np.asarray(parts[: len(poles)] + 1j * parts[len(poles) : 2 * len(poles)])
