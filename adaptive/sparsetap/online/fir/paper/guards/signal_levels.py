"""A signal's level over a short stretch, beside its usual one: whether it is silent, faint or a tone."""

from .....arrays import Floats
from .....numerics.jit import Record, inline, kernel
from .....numerics.vectors import TINY

SPAN = 32
"""Samples in a stretch. Signal levels are judged once a stretch."""
TONE_LAG = 7
"""Far enough apart that a merely smooth signal is not mistaken for a tone."""
FAINT = 0.01
"""An input is faint below this share of its usual power, unless the output still shows it clearly."""
TONAL = 0.03
"""An input is a tone when a two-pole oscillator leaves this share of it unexplained."""
CLEAR = 100.0
"""At this signal-to-noise ratio an input is worth learning from, however faint."""


@inline
def _measure(recent: Floats) -> tuple[float, float, float]:
    """A stretch's mean, its variance, and the variance that no single tone explains."""
    origin, middle, now = recent[-1], recent[TONE_LAG:], recent[2 * TONE_LAG :]
    total = square = sum_a = sum_b = aa = ab = bb = 0.0
    for k in range(SPAN):
        # Any tone on any offset obeys v[k] + v[k-2L] = c v[k-L] + d.
        value, b = now[k] - origin, middle[k] - origin
        a = value + (recent[k] - origin)
        total, square = total + value, square + value * value
        sum_a, sum_b, aa, ab, bb = sum_a + a, sum_b + b, aa + a * a, ab + a * b, bb + b * b
    aa, ab, bb = aa - sum_a * sum_a / SPAN, ab - sum_a * sum_b / SPAN, bb - sum_b * sum_b / SPAN
    novelty = aa - ab * ab / bb if bb > 0.0 else aa
    return (
        origin + total / SPAN,
        max(square - total * total / SPAN, 0.0) / SPAN,
        max(novelty, 0.0) / (2 * SPAN),
    )


@kernel
def judge_stretch(
    signal: Record, recent: Floats, gain: float, errors: Record, window: float, resting: bool
) -> None:
    if signal.stretches == 0:
        for k in range(2 * TONE_LAG):
            recent[k] = recent[2 * TONE_LAG]
    mean, power, novelty = _measure(recent)
    if signal.stretches == 0:
        # The second largest swing, so that one wild reading does not set the scale.
        largest = 0.0
        for value in recent[2 * TONE_LAG :]:
            swing = abs(value - mean)
            largest, signal.peak = max(largest, swing), max(signal.peak, min(largest, swing))
    for k in range(2 * TONE_LAG):
        recent[k] = recent[SPAN + k]

    margin = 4.0 if signal.quiet else 1.0
    clarity = gain * power / max(errors.scale, TINY)
    faint = _is_faint(power, margin * signal.usual_power, gain, errors)
    tone = _is_faint(novelty, margin * signal.usual_novelty, gain, errors)
    tone = tone or novelty < TONAL * margin * min(power, signal.usual_novelty)
    signal.quiet = power == 0.0 or (gain > 0.0 and (faint or tone))
    signal.tonal = signal.tonal + 1 if novelty <= 1e-6 * power and signal.stretches > 0 else 0
    signal.stretches += 1
    signal.centre, signal.power = mean, power
    fade = SPAN / (20.0 * min(max(window, 100.0), 1e4))
    if not (signal.quiet or resting) or (faint and gain > 0.0 and clarity > 2.0):
        signal.peak *= 1.0 - 0.5 * fade
        signal.usual_power = _follow(signal.usual_power, power, fade)
        signal.usual_novelty = _follow(signal.usual_novelty, novelty, fade)
    if signal.stretches <= 3 and 0.0 < 1e3 * power < signal.usual_power:
        # The first levels were set with nothing to check them against, and held a wild reading.
        errors.moved = 1


@inline
def _is_faint(power: float, usual: float, gain: float, errors: Record) -> bool:
    weak = power * max(gain * power / max(errors.scale, TINY), 1.0) < FAINT * usual
    return bool(weak and gain * power < CLEAR * errors.jitter)


@inline
def _follow(usual: float, value: float, fade: float) -> float:
    """Move a remembered level slowly down, or up by a bounded factor, so that one burst cannot set it."""
    if usual == 0.0:
        return value
    return usual + (min(value, 10.0 * usual) - usual) * (0.05 if value > usual else fade)
