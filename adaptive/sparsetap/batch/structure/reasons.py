"""One sentence for each thing that an automatic fit chose: what, and why."""

import math

import numpy as np

from ...model import Model
from ...specs import AutoSpec, FirSpec, NarmaxSpec, signal_names
from ..estimates import Estimate
from ..transfer.fitting import TransferFit

TRANSFER, TAPS, POLYNOMIAL = "a transfer function", "an FIR model", "a polynomial NARMAX model"


def of_plant(given: AutoSpec, estimate: Estimate, unjudged: str, order: int, gained: float) -> dict[str, str]:
    """`unjudged` says why the free run was not the test, `order` is the most lags of a signal that were tried, and
    `gained` is the share of the best linear model's error that the chosen one removes.
    """
    spec = estimate.design.spec
    inputs = list(zip(signal_names(spec.inputs)[1:-1], spec.lags[1:-1], strict=True))
    by = "" if math.isnan(gained) else f" by {gained:.0%}"
    better = f"The nonlinear terms lowered the held-out error of the best linear model{by}."
    found = {
        "dead time": "; ".join(
            f"{name} first acts at lag {lags[0]}" if lags else f"{name} showed no effect"
            for name, lags in inputs
        )
        + ". Other lags fitted no better.",
        "lags": f"{_listed('y', spec.lags[0])}{''.join(f'; {_listed(*pair)}' for pair in inputs if pair[1])}. "
        f"Up to {order} of each were tried, and more did not predict better.",
        "degree": f"{spec.degree}. {better if spec.degree > 1 else 'Products of signals did not predict better.'}",
        "noise terms": f"{len(spec.lags[-1])}. "
        + ("They lowered the one-step error." if spec.lags[-1] else "None lowered the one-step error."),
    }
    if spec.shapes:
        found["shapes"] = f"{', '.join(spec.shapes)}. {better}"
    if limits := [f"{limit:g}" for limit in spec.limits if limit is not None]:
        found["limits"] = f"The output rests at {' and '.join(limits)} while the input goes on moving."
    fields = {
        "dead time": "u_lags",
        "degree": "degree",
        "noise terms": "e_lags",
        "shapes": "shapes",
        "limits": "limits",
    }
    for choice, field in fields.items():
        if getattr(given, field) is not None or (field == "u_lags" and not inputs):
            found.pop(choice, None)
    if given.y_lags is not None and given.u_lags is not None:
        del found["lags"]
    return found | validation(unjudged)


def of_transfer(plant: TransferFit, model: Model) -> dict[str, str]:
    assert isinstance(model.spec, NarmaxSpec)
    structure, names = plant.best.structure, signal_names(model.spec.inputs)[1:-1]
    paths, order = list(zip(names, structure.paths, strict=True)), structure.order + structure.integrates
    firsts = (
        f"{name} first acts at lag {path.delay:.0f}" if path.width else f"{name} showed no effect"
        for name, path in paths
    )
    lags = "".join(f"; {_listed(name, tuple(path.lags))}" for name, path in paths if path.width)
    poles = f"That is {order} pole(s){', one of them an integrator' * structure.integrates}"
    bent = [f"A curve of {name}" for name, path in paths if path.width and len(path.curve) > 1]
    bent += ["A curve at the output"] * (structure.sensor in ("square", "cubic"))
    bent += ["A sensor that drops the sign"] * (structure.sensor == "magnitude")
    found = {
        "dead time": f"{'; '.join(firsts)}. Other lags fitted no better.",
        "lags": f"{_listed('y', tuple(range(1, order + 1)))}{lags}. {poles}, and more were not worth their price.",
        "curves": f"{'. '.join(bent)}. The fit was clearly worse without." if bent else "None fitted better.",
        "noise terms": f"{len(model.spec.lags[-1])}. The noise is {'coloured' if plant.best.noise.size else 'white'}.",
        "validation": "Models were compared by their likelihood, less a price for each parameter.",
    }
    if model.running_sum:
        found["running sum"] = (
            f"The output also follows a curve of the sum of {names[model.running_sum.input - 1]}."
        )
    return found | of_baseline(plant)


def of_baseline(plant: TransferFit) -> dict[str, str]:
    if not plant.baseline.any():
        return {}
    pieces = plant.best.structure.baseline.pieces
    what = f"A drift of degree {pieces}" if pieces else "A level for each recording"
    return {
        "baseline": f"{what}, over a range of {np.ptp(plant.baseline):.3g}, explained what the inputs could not. "
        "The constant is that at the last sample."
    }


def of_memory_polynomial(given: AutoSpec, spec: NarmaxSpec, gained: float) -> dict[str, str]:
    """`gained` is the share of the best linear model's error power that the best nonlinear one removed."""
    names = signal_names(spec.inputs)
    lags = "; ".join(_listed(name, own) for name, own in zip(names, spec.lags[:-1], strict=False) if own)
    carriers = "; ".join(_listed(*pair) for pair in zip(names[1:-1], spec.carriers, strict=True))
    gain = f"lowered the held-out error of the best linear model by {-10 * math.log10(1 - max(gained, 0)):.1f} dB"
    found = {
        "lags": ("u_lags", f"{lags}. No other stood out."),
        "degree": ("degree", f"{spec.degree}. Envelope and conjugate terms {gain}."),
        "conjugate": (
            "conjugate",
            "Yes. The output holds an image of the input, as from I/Q imbalance."
            if spec.conjugate
            else "No. Conjugate terms did not predict better.",
        ),
    }
    if spec.degree > 1:
        found["nonlinear lags"] = "nonlinear_lags", f"{carriers}. A longer memory did not predict better."
        found["cross"] = (
            "cross",
            f"{spec.cross}. Envelopes further from their carriers did not predict better.",
        )
    return {choice: text for choice, (field, text) in found.items() if getattr(given, field) is None}


def validation(unjudged: str) -> dict[str, str]:
    if unjudged:
        return {"validation": f"Models were compared by short-term prediction, because {unjudged}."}
    return {"validation": "Models were compared by their free run on held-out samples."}


def kind(name: str, fir_error: float, plant_error: float) -> dict[str, str]:
    """The errors are shares of the output's standard deviation."""
    compared = f"An FIR model left {fir_error:.1%} of the output, and a NARMAX model {plant_error:.1%}"
    simpler = (fir_error > plant_error) == (name == "FIR")
    return {
        "kind": f"{name}. {compared}{', but the difference is not worth the further terms' if simpler else ''}."
    }


def kind_among(chosen: str, kinds: list[str], errors: list[float]) -> dict[str, str]:
    """The errors are those of the free runs, as shares of the output's standard deviation."""
    name = "FIR" if chosen == TAPS else "NARMAX"
    if len(kinds) == 1:
        return {"kind": f"{name}, as {chosen}. Its residual called for no other kind."}
    left = ", ".join(
        f"{kind} {error:.1%}" if error < 10 else f"{kind} diverged"
        for kind, error in zip(kinds, errors, strict=True)
    )
    return {
        "kind": f"{name}, as {chosen}, which was the likeliest. Of the output, the free runs left: {left}."
    }


def linear() -> dict[str, str]:
    return {"kind": "FIR. Envelope and conjugate terms did not predict clearly better."}


def of_channel(spec: FirSpec) -> dict[str, str]:
    exact = "No noise showed in the input, so least squares was used."
    ratios = ", ".join(f"{ratio:.3g}" if ratio else "exact" for ratio in spec.noise_ratios)
    return {
        "dead time": f"{', '.join(map(str, spec.delays))}. No tap stood out before it.",
        "lags": f"{spec.width}. The response sinks into the noise after them.",
        "noise ratio": f"{ratios}. The residual bears the mark of input noise."
        if any(spec.noise_ratios)
        else exact,
    }


def _listed(name: str, lags: tuple[int, ...]) -> str:
    if len(lags) > 2 and lags[-1] - lags[0] == len(lags) - 1:
        return f"{name} at {lags[0]} to {lags[-1]}"
    return f"{name} at {', '.join(map(str, lags))}" if lags else f"none of {name}"
