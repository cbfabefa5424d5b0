"""The automatic filter on real recordings, beside three echo cancellers that are tuned in hindsight.

Every filter predicts each block with its taps held, since one that adapts at each sample can predict coloured noise
from its own errors. Accuracy is the dB of echo removed over the second half, or while the second talker speaks.
Speex takes the lowest frequencies out of its microphone's signal, so all are scored after that same notch.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.io import wavfile
from scipy.signal import fftconvolve

import sparsetap as st

from . import speex
from .baselines import HELD, held_nlms, kalman, nlms
from .common import decibels, fastest, heading, held_predictions, recording, row

STEPS, FLOORS = (0.01, 0.03, 0.1, 0.3, 1.0), (0.01, 0.1, 1.0)
"""Of NLMS. A floor is a share of the mean energy in the delay line."""
PERSISTENCES = (0.99, 0.997, 0.999, 0.9999, 0.99999, 1.0)
"""Of the Kalman filter's taps, from block to block."""
SETTLING = 4 * HELD
"""Samples in which the notch forgets that nothing was predicted before them."""
TALK = 100_000
"""Samples at the end of the recording in which the second talker is as loud as the echo."""


class Case(NamedTuple):
    name: str
    u: np.ndarray
    y: np.ndarray
    echo: np.ndarray
    """`y` without the second talker."""
    taps: int
    """What the other filters are told."""
    start: int
    """Of the samples that are scored."""


def case(name, u, y, taps, talk=()):
    """Cut to whole blocks."""
    length = min(len(u), len(y)) // HELD * HELD
    u, echo = u[:length], y[:length]
    start = length - len(talk) if len(talk) else length // 2
    return Case(name, u, echo + np.pad(talk, (length - len(talk), 0)), echo, taps, start)


def sounds(*names):
    paths = [recording(f"{name}.wav") for name in names]
    return [wavfile.read(path)[1].astype(float) for path in paths] if all(paths) else None


def cases():
    if speaker := sounds("speaker-far", "speaker-mic"):
        yield case("Loudspeaker", *speaker, 1024)
        if voices := sounds("speech-1", "speech-2"):
            talk = np.concatenate(voices)[:TALK]
            yield case("With a second talker", *speaker, 1024, talk * speaker[1][-TALK:].std() / talk.std())
    if device := sounds("echo-far", "echo-mic"):
        yield case("Device with a drifting clock", *device, 1024)
    if path := recording("seismometers.npz"):
        # Differences take out the sensors' wander, and the shift makes the response causal.
        data = np.load(path)
        yield case("Two seismometers", np.diff(data["u"][32:] * 1.0), np.diff(data["y"][:-32] * 1.0), 256)
    if path := recording("room-response.txt"):
        u, hiss = np.random.default_rng(0).standard_normal((2, 96_000))
        y = fftconvolve(u, np.loadtxt(path)[:4096])[: len(u)]
        yield case("Measured room, white input, noise at −40 dB", u, y + 0.01 * y.std() * hiss, 4096)


def score(case, left):
    """`left` is the residual of `case.y`, after the notch."""
    echo = speex.notched(case.echo)
    left = left - (speex.notched(case.y) - echo)
    return decibels(echo[case.start :].var() / np.mean(left[case.start :] ** 2))


def removed(case, predicted):
    return score(case, speex.notched(case.y - predicted))


def by_nlms(case):
    u, y, taps = case.u, case.y, case.taps
    runs = (held_nlms(u, y, taps, s, f * taps * u.var()) for s, f in itertools.product(STEPS, FLOORS))
    return max(removed(case, run) for run in runs), fastest(lambda: nlms(u, y, taps), 3)


def by_kalman(case):
    run = functools.partial(kalman, case.u, case.y, case.taps)
    return max(removed(case, run(kept)) for kept in PERSISTENCES), fastest(lambda: run(0.999), 3)


def by_speex(library, case):
    run = functools.partial(speex.residual, library, case.u, case.y, case.taps, HELD)
    return score(case, run()), fastest(run, 3)


def by_sparsetap(case):
    def online():
        return st.create({"kind": "fir", "auto": True})

    predicted = held_predictions(online(), case.u, case.y, case.start // HELD * HELD - SETTLING, HELD)
    return removed(case, predicted), fastest(lambda: online().update(case.u, case.y), 1)


def main():
    filters = {"NLMS, best step": by_nlms, "Kalman, best setting": by_kalman}
    if library := speex.load():
        filters["Speex"] = functools.partial(by_speex, library)
    filters["sparsetap, nothing given"] = by_sparsetap
    found = list(cases())
    heading("dB removed (time over NLMS)", "Taps told to the others", "NLMS, µs a sample", *filters)
    for each in found:
        results = [measure(each) for measure in filters.values()]
        unit = results[0][1]
        cells = (f"{accuracy:.1f} ({seconds / unit:.1f}×)" for accuracy, seconds in results)
        row(each.name, f"{each.taps:,}", f"{1e6 * unit / len(each.y):.2f}", *cells)


if __name__ == "__main__":
    main()
