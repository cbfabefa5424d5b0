"""What a fit says beside its model, as JSON: the same over REST and from `sparsetap fit --json`."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparsetap.batch import Fit

_FIGURES = ("one_step", "free_run", "free_run_share", "input_gain")


def evidence(fit: "Fit") -> dict[str, Any]:
    """A figure that is not finite is null."""
    figures = {name: getattr(fit, name) for name in _FIGURES}
    return {
        "method": fit.method,
        "converged": bool(fit.converged),
        **{name: float(v) if v is not None and math.isfinite(v) else None for name, v in figures.items()},
        "choices": dict(fit.choices),
        "notes": list(fit.notes),
        "notices": dict(fit.model.notices),
    }
