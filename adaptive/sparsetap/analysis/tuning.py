"""PI and PID settings, detuned until their margins hold on the whole model and across its errors.

S. Skogestad, "Simple analytic rules for model reduction and PID controller tuning".
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .linearisation import Parts
from .process import process
from .responses import frequency_response
from .summary import summarise
from .transfer import Complexes

SPEEDS = {"fast": (0.5, 2.0), "normal": (1.0, 1.75), "slow": (3.0, 1.4)}
"""The closed loop's time constant over the dead time, and the greatest peak sensitivity."""
IN_DOUBT = 1.15
"""The factor by which that peak may be higher at the edge of the model's 95% band."""
VAGUE = 0.25
"""The relative error of a gain that is no ground for settings."""
FILTER = 10.0
"""The derivative is taken to be filtered, with its time over this."""
DETUNING, STEPS = 1.05, 150
FREQUENCIES = np.geomspace(1e-7, 0.5, 6000)
"""In cycles a sample."""


class Settings(NamedTuple):
    """Of kp (1 + 1 / (ti s) + td s), in samples."""

    kp: float
    ti: float
    td: float

    def response(self) -> Complexes:
        change = 1 - np.exp(-2j * np.pi * FREQUENCIES)
        derivative = self.td * change / (1 + self.td / FILTER * change)
        return np.asarray(self.kp * (1 + 1 / (self.ti * change) + derivative))


def tune(model: Parts, input: int | None, kind: str, speed: str) -> dict[str, Any]:
    if kind not in ("pi", "pid") or speed not in SPEEDS:
        raise ValueError(f'the kind is "pi" or "pid", and the speed one of {", ".join(SPEEDS)}')
    plant, rate = process(model, input), model.spec.rate or 1.0
    name = "gain" if plant["gain"] else "ramp"
    if (error := abs((summarise(model, input)["errors"][name] or 0.0) / plant[name])) > VAGUE:
        raise ValueError(f"its {name} is uncertain by {error:.0%}; test for longer, or with a larger step")
    whole = frequency_response(model, input, rate * FREQUENCIES)
    # More gain and more lag, at once. An error that is not known counts as none.
    doubt = np.nan_to_num(whole.magnitude_high / whole.magnitude, nan=1.0)
    edge = whole.response * doubt * np.exp(1j * np.nan_to_num(whole.phase_low - whole.phase))
    pace, most = SPEEDS[speed]
    for step in range(STEPS):
        series = _by_rule(plant, rate, kind, (1 + pace) * DETUNING**step)
        factor = 1 + series.td / series.ti
        found = Settings(series.kp * factor, series.ti * factor, series.td / factor)
        margins, at_edge = (_margins(response * found.response()) for response in (whole.response, edge))
        if margins["peak_sensitivity"] <= most and at_edge["peak_sensitivity"] <= IN_DOUBT * most:
            kp, ti, td = found.kp, found.ti / rate, found.td / rate
            forms = {
                "parallel": {"kp": kp, "ki": kp / ti, "kd": kp * td},
                "series": {"kp": series.kp, "ti": series.ti / rate, "td": series.td / rate},
            }
            return {
                "kp": kp,
                "ti": ti,
                "td": td,
                **margins,
                **forms,
                "detuned": DETUNING**step,
                "process": plant,
            }
    raise ValueError("no settings of this kind keep their margins on this model")


def _by_rule(plant: dict[str, Any], rate: float, kind: str, slowness: float) -> Settings:
    """In series form. `slowness` is the closed loop's time constant plus the dead time, over the dead time."""
    lags = [math.inf] * (plant["gain"] is None) + [rate * lag for lag in plant["time_constants"]]
    slow, second = max(lags[0], 0.5), math.fsum(lags[1:])
    # The hold adds half a sample. By the half rule, a lag that no derivative cancels is shared with the dead time.
    delay = rate * plant["delay"] + 0.5
    if kind == "pi":
        slow, delay, second = slow + second / 2, delay + second / 2, 0.0
    slope = plant["ramp"] / rate if plant["gain"] is None else plant["gain"] / slow
    return Settings(1 / (slope * slowness * delay), min(slow, 4 * slowness * delay), second)


@np.errstate(all="ignore")
def _margins(loop: Complexes) -> dict[str, Any]:
    """The gain margin is a ratio, and the phase margin in degrees. An unstable loop has an infinite peak."""
    size = np.abs(loop)
    crosses = (loop.imag[:-1] * loop.imag[1:] <= 0) & (loop.real[1:] < 0)
    # At half the sample rate the response is real.
    opposed = np.append(size[1:][crosses], -loop.real[-1]).max()
    unity = np.flatnonzero((size[:-1] - 1) * (size[1:] - 1) <= 0)
    # A stable loop's return difference ends at the phase 0, from between 0 and -180° at the start.
    turned = np.unwrap(np.angle(1j * (1 + loop)))[-1] - np.pi / 2
    return {
        "gain_margin": float(1 / opposed) if opposed > 0 else None,
        "phase_margin": float(np.abs(np.angle(-loop[unity], deg=True)).min(initial=180.0)),
        "peak_sensitivity": float(np.max(1 / np.abs(1 + loop))) if abs(turned) < 1 else math.inf,
    }
