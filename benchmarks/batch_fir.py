"""Automatic batch FIR fits on public recordings, scored on the samples that follow those fitted."""

import time

import numpy as np
from scipy.io import wavfile
from scipy.signal import fftconvolve

import sparsetap as st

from .common import decibels, heading, recording, row

AUTO = {"auto": True, "kind": "fir"}


def score(name, u, y, cut):
    start = time.perf_counter()
    model = st.fit(AUTO, u[:cut], y[:cut])
    seconds = time.perf_counter() - start
    removed = decibels(np.var(y[cut:]) / np.mean((y - model.predict(u))[cut:] ** 2))
    row(name, f"{cut:,}", f"{model.spec.taps:,}", f"{removed:.1f}", f"{seconds:.1f}")


if __name__ == "__main__":
    source, hiss = np.random.default_rng(0).standard_normal((2, 96_000))
    st.fit(AUTO, source[:100], source[:100])  # Compiling is not timed.
    heading("Recording", "Samples fitted", "Taps", "dB removed", "Seconds")
    if path := recording("room-response.txt"):
        echo = fftconvolve(source, np.loadtxt(path))[: len(source)]
        score(
            "A measured room, simulated with noise 40 dB down",
            source,
            echo + 0.01 * echo.std() * hiss,
            48_000,
        )
    if (far := recording("speaker-far.wav")) and (near := recording("speaker-mic.wav")):
        score("A loudspeaker", 1.0 * wavfile.read(far)[1], 1.0 * wavfile.read(near)[1], 300_000)
    if path := recording("seismometers.npz"):
        data = np.load(path)
        score(
            "Two seismometers, differenced",
            np.diff(1.0 * data["u"][32:]),
            np.diff(1.0 * data["y"][:-32]),
            100_000,
        )
    if path := recording("hammer.lvm"):
        force, *sensors = np.loadtxt(path, skiprows=22, encoding="latin1").T
        for number, sensor in enumerate(sensors, 1):
            score(f"One hammer hit, accelerometer {number}", force, sensor, 8192)
