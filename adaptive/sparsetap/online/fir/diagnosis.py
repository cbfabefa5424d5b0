"""What the history says about the model as a whole: the noise ratio to use, and the notices."""

import numpy as np

from ...arrays import Floats
from ...channels import noise_ratio, notices
from ...channels.delay import survey
from ...channels.scaling import unit_of
from ...specs import FirSpec
from .history import History, Response, Stretch

RATIO_NOTICES = ("noise_ratio", "noise_ratio_unknown")
LAG_NOTICES = ("y_leads_u", "response_too_long", "no_effect")
TONE_ROWS, TONE_SHARE = 256, 1e-6
"""The input is a tone if a two-pole oscillator leaves no more than this share of so many samples."""


def residual_of(stretch: Stretch, response: Response) -> tuple[Floats, Floats]:
    """The rows' residual and their weights. The errors made at the time serve if they are smaller: the taps move."""
    seen = np.where(np.isfinite(stretch.errors), stretch.weights, 0.0)
    if (blindness := stretch.blindness(response)) is not None:
        seen *= blindness <= np.quantile(blindness, 0.3) + 1e-3 * (response.coef @ response.coef)
    options = (np.where(seen > 0, part, 0.0) for part in (stretch.residual(response), stretch.errors))
    return min(options, key=lambda part: float((part * seen) @ part)), seen


def judge_ratio(spec: FirSpec, stretch: Stretch, response: Response) -> tuple[float | None, dict[str, str]]:
    """The γ that the data call for, and any notice about the spec's."""
    residual, seen = residual_of(stretch, response)
    coef, given, power = response.coef, spec.noise_ratio, stretch.power
    noise = noise_ratio.input_noise(residual, seen, response.taps, coef)
    if given == "auto":
        unknown = noise_ratio.is_unknown(noise, coef, power)
        return noise_ratio.ratio_to_use(noise, coef), {
            "noise_ratio_unknown": notices.noise_ratio_unknown()
        } if unknown else {}
    if noise_ratio.is_contradicted(noise, coef, given, power):
        return given, {
            "noise_ratio": notices.noise_ratio(given, noise_ratio.suggested_ratio(noise, coef, given, power))
        }
    return given, {}


def judge_lags(
    spec: FirSpec, history: History, stretch: Stretch, response: Response, warm: bool
) -> dict[str, str]:
    """Notices about where the response lies, if anywhere."""
    residual, seen = residual_of(stretch, response)
    past, rows, clock = history.now[["past", "rows", "clock"]].item()
    found = survey(
        history.inputs[max(past + rows - clock, 0) : past + rows], stretch.y, residual, seen, spec.lags
    )
    if not found and warm and not len(response.taps) and stretch.power > 0:
        return {"no_effect": notices.no_effect()}
    return found


def is_tone(stretch: Stretch) -> bool:
    u = stretch.u[-TONE_ROWS:]
    u = (u - u.mean()) / unit_of(u)
    middle, sides = u[1:-1] - u[1:-1].mean(), u[2:] + u[:-2]
    sides -= sides.mean()
    energy = float(middle @ middle)
    if not energy > 0:
        return False
    # Beside the signal's second differences, so that a merely smooth one is not taken for a tone.
    left, bend = sides - middle * (middle @ sides / energy), sides - 2 * middle
    return bool(left @ left < TONE_SHARE * (bend @ bend))
