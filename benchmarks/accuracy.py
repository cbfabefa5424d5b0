"""Sparse TLS beside an oracle that is told where the taps are, and beside NLMS on real speech."""

import itertools

import numpy as np
from scipy.io import wavfile
from scipy.signal import lfilter, resample_poly

import sparsetap as st

from .baselines import HELD, held_nlms
from .common import decibels, delayed, heading, held_predictions, recording, row, simulate_channel

CASES = {
    "Steady, input noise 0.01": (0.99, {}),
    "Steady, input noise 0.05": (0.99, {"input_noise": 0.05}),
    "Steady, input noise 0.3": (0.999, {"input_noise": 0.3}),
    "AR(0.9) input, noise 0.05": (0.999, {"input_noise": 0.05, "pole": 0.9}),
    "5 moving taps, noise 0.05": (0.96, {"input_noise": 0.05, "period": 5000}),
    "15 moving taps, noise 0.05": (0.96, {"input_noise": 0.05, "period": 5000, "active": 15}),
}
PAPER = {"steps": 20, "penalty": {"weight": 4, "low": 0.05 / 200, "high": 0.15 / 200}}
MOMENTS = range(4000, 6001, 100)


def oracle_error(channel, forgetting, ratio):
    table, errors = np.column_stack([delayed(channel.u, channel.lags), channel.y / ratio**0.5]), []
    for end in MOMENTS:
        null = np.linalg.svd(table[:end] * forgetting ** (np.arange(end, 0, -1)[:, None] / 2), False)[2][-1]
        errors.append(np.sum((null[:-1] / null[-1] * ratio**0.5 + channel.gains[end - 1]) ** 2))
    return np.mean(errors)


def filter_error(channel, **spec):
    online, errors = st.SparseTLS(channel.taps, **spec), []
    for end in MOMENTS:
        online.update(channel.u[online.samples : end], channel.y[online.samples : end])
        errors.append(channel.error(online.coef, end - 1))
    return np.mean(errors)


def channels():
    heading("Channel", "λ", "Oracle", "Automatic penalty", "Paper's penalty")
    for name, (forgetting, shape) in CASES.items():
        ratio, errors = (0.01 / shape.get("input_noise", 0.01)) ** 2, []
        for seed in range(20):
            channel, spec = simulate_channel(seed, **shape), {"forgetting": forgetting, "noise_ratio": ratio}
            ours = [filter_error(channel, **spec, **extra) for extra in ({}, PAPER)]
            errors.append([oracle_error(channel, forgetting, ratio), *ours])
        row(name, forgetting, *(f"{decibels(error):.1f}" for error in np.mean(errors, 0)))


def echo_removed(name, u, y, echo, taps, forgetting):
    def removed(predicted):
        return decibels(np.sum(echo[len(y) // 2 :] ** 2) / np.sum((echo - predicted)[len(y) // 2 :] ** 2))

    # Taps are held, or NLMS would gain by predicting coloured noise from its own last errors.
    online = st.SparseTLS(taps, forgetting=forgetting, noise_ratio=None)
    ours = removed(held_predictions(online, u, y, len(y) // 2, HELD))
    settings = itertools.product((0.1, 0.3, 1.0), (0.01, 0.1))
    tuned = [removed(held_nlms(u, y, taps, step, floor * taps * u.var())) for step, floor in settings]
    row(name, taps, forgetting, f"{ours:.1f}", f"{max(tuned):.1f}")


def speech():
    heading("Echo, taps held", "Taps", "λ", "sparsetap", "Best of six NLMS")
    if (far := recording("echo-far.wav")) and (near := recording("echo-mic.wav")):
        u, y = (wavfile.read(path)[1].astype(float) for path in (far, near))
        echo_removed("A real device", u, y[: len(u)], y[: len(u)], 1024, 0.999)
    voices = [recording(f"speech-{number}.wav") for number in (1, 2, 3)]
    for model in ("d2", "d5"):
        if all(voices) and (path := recording(f"g168-{model}.txt")):
            u = resample_poly(
                np.concatenate([wavfile.read(voice)[1] for voice in voices]).astype(float), 1, 2
            )
            echo = lfilter(np.pad(np.loadtxt(path), (150, 0)) * 1e-5, 1, u)
            hiss = np.random.default_rng(0).normal(0, 0.0316 * echo.std(), len(u))
            echo_removed(f"G.168 {model.upper()}, noise at −30 dB", u, echo + hiss, echo, 512, 0.9999)


if __name__ == "__main__":
    channels()
    speech()
