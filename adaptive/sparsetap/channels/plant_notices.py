"""The sentence of each notice about a plant: what was seen, and what to do. Each is named for its code."""


def no_effect() -> str:
    return (
        "No model that was tried explains the output by the input, so a high fit means only that the output is "
        "smooth: the system may be of a kind that is not covered, or the input too still, or the dead time beyond "
        "the lags, or these not the right signals."
    )


def poor_simulation(left: float) -> str:
    missed = "diverges" if left > 100 else f"leaves {min(left, 1):.0%} of the output's variance"
    return (
        f"Run from its inputs alone, the model {missed}, so trust it only a few samples ahead: "
        "a cause may be missing from the inputs, or they may move too little beside the noise."
    )


def uncertain(miss: float) -> str:
    return (
        "The input has not excited the plant enough beside the noise, so a simulation may be off by "
        f"{min(miss, 1):.0%} "
        "of the output's swing: record for longer, or move the input more; `sparsetap excite` plans such a test."
    )


def relearning() -> str:
    return (
        "The plant has changed, and the samples since do not yet determine it, so this is still the model from before: "
        "wait until the input has moved."
    )


def feedback(name: str) -> str:
    return (
        f"The input {name} reacts to the output, as under a controller, so the model rests on its short-term "
        "predictions and not on its free run: if the set point never moved, move it and record again."
    )


def unstable() -> str:
    return (
        "The model integrates or is unstable, so it predicts well only over short spans: "
        "if the plant does settle, record for longer."
    )


def dead_time(name: str, lag: int) -> str:
    return (
        f"The output answers {name} about {lag:,} samples later, which the lags do not cover, so the model is "
        'wrong: give u_lags around that, or have "auto" choose them, with a reach that covers it.'
    )


def duplicate_input(name: str, other: str) -> str:
    return (
        f"The inputs {other} and {name} move together, so their effects cannot be told apart: "
        "leave one out, or move them separately."
    )


def carrier_offset_ignored(offset: float, rate: float | None) -> str:
    size = f"{offset * rate:.3g} Hz" if rate else f"{offset:.3g} cycles a sample"
    return (
        f"The output's carrier is offset from the input's by about {size}, which a NARMAX model does not follow: "
        'turn the output back by that much, or leave the kind to "auto".'
    )


def drift(size: float) -> str:
    return (
        f"The output's baseline moves over a range of about {size:.2g} apart from the inputs, and the constant "
        "is that at the last sample: if something measurable causes it, add that as an input."
    )


def drift_ignored() -> str:
    return (
        "The output's baseline seems to move apart from the inputs, which can bias the model: "
        'set "auto" to true, or add its cause as an input.'
    )
