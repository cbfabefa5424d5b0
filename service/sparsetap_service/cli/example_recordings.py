"""The systems behind `sparsetap example`: a slightly nonlinear plant, and an echo path."""

import io
import wave

import numpy as np

from sparsetap.arrays import Floats

SEED = 0

PLANT_SAMPLES = 3000
POLE, GAIN, SQUARE = 0.5, 0.8, 0.1
"""The square is small enough for an FIR model to fit well, and large enough for a NARMAX model to find."""
PLANT_NOISE = 0.02

RATE = 8000
SECONDS = 4
ECHOES = {120: 0.6, 310: -0.3, 700: 0.15}
"""The gain at each lag."""
FAR_LEVEL, MIC_NOISE = 3000, 30
"""Standard deviations, in steps of a 16-bit sample. Full scale is over ten times the level, so nothing clips."""

_ECHO_TERMS = " + ".join(f"{gain}*u[k-{lag}]" for lag, gain in ECHOES.items()).replace("+ -", "- ")
TRUE_SYSTEMS = f"""\
plant.csv: {PLANT_SAMPLES:,} samples of a valve (u) and a flow (y), as deviations from an operating point
  y[k] = {POLE}*y[k-1] + {GAIN}*u[k-2] + {SQUARE}*u[k-2]^2 + noise of standard deviation {PLANT_NOISE}
far.wav, mic.wav: {SECONDS} s at {RATE:,} Hz of noise from a loudspeaker (u), and its echoes at a microphone (y)
  y[k] = {_ECHO_TERMS} + noise of standard deviation {MIC_NOISE}"""


def recordings() -> dict[str, bytes]:
    """The content of each file, the same at every call."""
    # Unlike Generator's, RandomState's numbers are promised to stay the same from one numpy to the next.
    random = np.random.RandomState(SEED)
    return _plant(random) | _echo(random)


def _plant(random: np.random.RandomState) -> dict[str, bytes]:
    valve = random.uniform(-1, 1, PLANT_SAMPLES).round(4)
    flow = random.normal(0, PLANT_NOISE, PLANT_SAMPLES)
    for k in range(2, PLANT_SAMPLES):
        flow[k] += POLE * flow[k - 1] + GAIN * valve[k - 2] + SQUARE * valve[k - 2] ** 2
    rows = "".join(f"{u:.4f},{y:.4f}\n" for u, y in zip(valve, flow, strict=True))
    return {"plant.csv": f"valve,flow\n{rows}".encode()}


def _echo(random: np.random.RandomState) -> dict[str, bytes]:
    far = random.normal(0, FAR_LEVEL, SECONDS * RATE).round()
    mic = random.normal(0, MIC_NOISE, len(far))
    for lag, gain in ECHOES.items():
        mic[lag:] += gain * far[:-lag]
    return {"far.wav": _wav(far), "mic.wav": _wav(mic)}


def _wav(signal: Floats) -> bytes:
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setnchannels(1)
        file.setsampwidth(2)
        file.setframerate(RATE)
        file.writeframes(signal.round().astype(np.int16).tobytes())
    return content.getvalue()
