"""The sentence of each notice about an FIR channel: what was seen, and what to do. Each is named for its code.

Figures are rounded, so that a sentence does not change each time a filter looks again.
"""

import math
from collections.abc import Sequence

from ..specs import MAX_TAPS

HEADROOM = 1.25
"""A suggested length is this much longer than what was seen, since a response fades into the noise."""


def noise_ratio(given: float | None, suggested: float | None) -> str:
    told = "an exact input" if given is None else f"a noise_ratio of {given:g}"
    found = "an exact input (null)" if suggested is None else f"a ratio of about {_rounded(suggested, 1):g}"
    return (
        f"The data contradict {told} and suggest {found}, so the taps are biased: "
        'set noise_ratio to that, or to "auto".'
    )


def noise_ratio_unknown() -> str:
    return (
        "These taps cannot tell noise in the input from noise in the output, so least squares is used, "
        "and they are too small if the input is noisy: give noise_ratio if you know it, or null for an exact input."
    )


def y_leads_u(samples: int) -> str:
    return (
        f"The output comes about {_rounded(samples, 2):,.0f} sample(s) before the input: "
        "check whether the two are swapped, or delay the output by more than that."
    )


def response_too_long(needed: range, lags: range) -> str:
    """`needed` spans the response as far as it was seen, and `lags` the candidate taps."""
    delay = lags.start if needed.start == lags.start else _floor(needed.start / HEADROOM)
    if needed.stop - delay > MAX_TAPS / HEADROOM:
        delay = needed.start - needed.start % 1000
    taps = needed.stop - delay if needed.stop == lags.stop else _ceiling(HEADROOM * (needed.stop - delay))
    where = "begins before" if needed.start < lags.start else "goes on beyond"
    return (
        f"The response {where} the lags {lags.start:,} to {lags.stop - 1:,} that the taps cover: "
        f"set delay to {delay}, and taps (or reach, if taps is learnt) to {min(taps, MAX_TAPS)}."
    )


def clock_drift(drift: float, instant: str = "the latest sample") -> str:
    """`drift` is in samples a sample, and `instant` is the time that the taps are for."""
    return (
        f"The output's delay {'grows' if drift > 0 else 'shrinks'} by about {_rounded(abs(drift) * 1e6, 2):g} "
        f"parts a million, as when two clocks differ, and the taps are those at {instant}: "
        "sample both signals by one clock, or resample one, if the taps are to hold at other times."
    )


def carrier_offset(offset: float, rate: float | None, instant: str = "the latest sample") -> str:
    """`offset` is in cycles a sample, and `instant` is the time that the taps are for."""
    size = f"{_rounded(offset * rate, 2):,g} Hz" if rate else f"{_rounded(offset, 2):g} cycles a sample"
    return (
        f"The output's carrier is offset from the input's by about {size}, as when two oscillators differ, "
        f"and the taps are those at {instant}: turn them by carrier_offset cycles a sample to use them at other times."
    )


def alike_inputs() -> str:
    return (
        "Two inputs are too alike to tell whose taps these are, so predictions hold only while they stay alike: "
        "leave one out, or let them move apart."
    )


def copied_input(inputs: Sequence[int]) -> str:
    """For `alike_inputs`, when a batch fit has left these out. They are counted from 0."""
    return (
        f"Earlier inputs add up to all of {_named(inputs)}, so they were given its taps, and predictions hold only "
        "while that stays so: leave it out, or let the inputs move apart."
    )


def silent_input(inputs: Sequence[int]) -> str:
    return (
        f"Nothing moves in {_named(inputs)}, so its effect is unknown and it has no taps: "
        "check that it is the right signal, or record while it moves."
    )


def input_missing(input: int) -> str:
    """`input` is counted from 0."""
    return (
        f"Input u{input + 1} has stopped giving readings, or never gave any, so predictions lack its part "
        "and learning may be held up: check its sensor."
    )


def of_input(sentence: str, input: int, inputs: int) -> str:
    """A notice about one input, counted from 0. It is named if there are several."""
    return f"Input u{input + 1}: {sentence[0].lower()}{sentence[1:]}" if inputs > 1 else sentence


def no_effect(is_complex: bool = False) -> str:
    return (
        "No tap explains the output: check that these are the right signals, that the input moves, "
        + "that neither has I and Q swapped or its spectrum inverted, " * is_complex
        + "and that the delay is within the lags searched."
    )


def clipped() -> str:
    return (
        "The output's readings pile up at a limit that the model's predictions go past, so it is clipped and the "
        "taps are too small: lower the gain, or mark those readings as missing."
    )


def gain_change() -> str:
    return (
        "The channel's gain changes by over a fifth within the recording, so these taps are only an average: "
        "fit a part of it, or follow it with the online filter."
    )


def narrow_band() -> str:
    return (
        "The input has too narrow a band to tell these taps from others, as with tones or oversampling, "
        "so predictions hold for this kind of input only: use a broader input, or a lower sample rate."
    )


def periodic_input(period: int) -> str:
    return (
        f"The input repeats every {period:,} samples, so lags that far apart look the same and the earliest were "
        "taken: give delay if the response is later, or use an input that does not repeat."
    )


def short_recording(searched: range | None = None) -> str:
    """`searched` spans the lags that the recording was long enough to judge, if those may be too few."""
    if searched is None:
        return (
            "The recording is too short to settle so many taps under this noise, so they are rough, "
            "and weak ones may be missing: record for longer, or use a stronger input."
        )
    return (
        f"The recording is too short to settle the response, and only lags {searched.start:,} to "
        f"{searched.stop - 1:,} were searched: record for longer, or give delay and taps."
    )


def falling_behind(seconds: float, allowed: float) -> str:
    return (
        f"The filter is not keeping real time: a search and the samples beside it took {seconds:.2g} s, where "
        f"{allowed:.2g} s were allowed. Its results are the same, but late. Give it a core of its own, fewer lags, or "
        "a lower rate."
    )


def _named(inputs: Sequence[int]) -> str:
    return ", ".join(f"u{input + 1}" for input in inputs)


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _floor(value: float) -> int:
    """Down to one significant digit; under ten is zero."""
    step: int = 10 ** max(len(str(int(value))) - 1, 1)
    return int(value) // step * step


def _ceiling(value: float) -> int:
    """Up to a power of two."""
    return 1 << (math.ceil(value) - 1).bit_length()
