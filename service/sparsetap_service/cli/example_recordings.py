"""The systems behind `sparsetap example`: a nonlinear plant, an echo path, a valve, a pump and a radio link."""

import io
import json
import math
import wave

import numpy as np

from sparsetap.arrays import Floats

from .raw_writer import description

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

VALVE_RATE, VALVE_SECONDS = 2, 1200
VALVE_GAIN, DEAD_TIME, TIME_CONSTANT, FLOW_NOISE = 2.0, 12.5, 15.0, 0.2

PUMP_MESSAGES = 900
"""In each file: fewer than the 1,000 that Mosquitto queues for a subscriber."""
PUMP_GAINS = {"pump-new.jsonl": 0.05, "pump-worn.jsonl": 0.04}
PUMP_TIME_CONSTANT, PRESSURE_NOISE = 4.0, 0.002
PUMP_SETTINGS = """\
mqtt = "mqtt://localhost:1883"

[streams.pump]
model = { auto = true, kind = "narmax", rate = 1, names = ["speed", "pressure"], units = ["%", "bar"] }
mqtt = { topic = "plant/pump", u = "speed", y = "pressure", seq = "seq" }
stale_after = 3
"""

RADIO_RATE, RADIO_SAMPLES, CARRIER_OFFSET = 1_000_000, 20_000, 250
PATHS = {12: 0.6 + 0.3j, 19: -0.2 + 0.25j, 47: 0.05 - 0.1j}
"""The gain at each lag, at the last sample."""
SYMBOL_LEVEL, RADIO_NOISE = 4000, 40
"""In steps of a 16-bit sample."""

_PATH_TERMS = " + ".join(f"{gain}*u[k-{lag}]" for lag, gain in PATHS.items())
_ECHO_TERMS = " + ".join(f"{gain}*u[k-{lag}]" for lag, gain in ECHOES.items()).replace("+ -", "- ")
_PUMP_GAINS = " and then ".join(map(str, PUMP_GAINS.values()))
TRUE_SYSTEMS = f"""\
plant.csv: {PLANT_SAMPLES:,} samples of a valve (u) and a flow (y), as deviations from an operating point
  y[k] = {POLE}*y[k-1] + {GAIN}*u[k-2] + {SQUARE}*u[k-2]^2 + noise of standard deviation {PLANT_NOISE}
far.wav, mic.wav: {SECONDS} s at {RATE:,} Hz of noise from a loudspeaker (u), and its echoes at a microphone (y)
  y[k] = {_ECHO_TERMS} + noise of standard deviation {MIC_NOISE}
valve.csv, valve-later.csv: {VALVE_SECONDS:,} s each at {VALVE_RATE} Hz of a valve in % (u) and a flow in l/min (y)
  gain {VALVE_GAIN:g}, dead time {DEAD_TIME:g} s, time constant {TIME_CONSTANT:g} s, noise {FLOW_NOISE} rms
{", ".join(PUMP_GAINS)}: {PUMP_MESSAGES} MQTT messages each, at 1 Hz, of a speed in % (u) and a pressure in bar (y)
  gain {_PUMP_GAINS}, time constant {PUMP_TIME_CONSTANT:g} s, noise {PRESSURE_NOISE} rms
pump.toml: settings for a service that follows those messages
tx.sigmf-meta, rx.sigmf-meta and their data: {RADIO_SAMPLES:,} QPSK symbols at 1 MHz, as sent (u) and received (y)
  {_PATH_TERMS}, carrier offset {CARRIER_OFFSET} Hz, noise {RADIO_NOISE} rms"""


def recordings() -> dict[str, bytes]:
    """The content of each file, the same at every call."""
    # Unlike Generator's, RandomState's numbers are promised to stay the same from one numpy to the next.
    random = np.random.RandomState(SEED)
    return (
        _plant(random)
        | _echo(random)
        | _pump(random)
        | {name: _valve(random) for name in ("valve.csv", "valve-later.csv")}
        | _radio(random)
    )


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


def _valve(random: np.random.RandomState) -> bytes:
    valve = _steps(random, VALVE_SECONDS * VALVE_RATE, 30 * VALVE_RATE, 40, 10)
    delayed = np.r_[np.full(round(DEAD_TIME * VALVE_RATE), valve[0]), valve][: len(valve)]
    flow = _lagged(VALVE_GAIN * delayed, TIME_CONSTANT * VALVE_RATE) + random.normal(
        0, FLOW_NOISE, len(valve)
    )
    rows = (f"{k / VALVE_RATE},{u:.1f},{y:.2f}\n" for k, (u, y) in enumerate(zip(valve, flow, strict=True)))
    return ("time (s),valve (%),flow (l/min)\n" + "".join(rows)).encode()


def _pump(random: np.random.RandomState) -> dict[str, bytes]:
    gains = np.repeat(list(PUMP_GAINS.values()), PUMP_MESSAGES)
    speed = _steps(random, len(gains), 5, 60, 20)
    pressure = _lagged(gains * speed, PUMP_TIME_CONSTANT) + random.normal(0, PRESSURE_NOISE, len(gains))
    lines = [
        json.dumps({"seq": k, "speed": u, "pressure": round(y, 4)}) + "\n"
        for k, (u, y) in enumerate(zip(speed.tolist(), pressure.tolist(), strict=True))
    ]
    return {
        name: "".join(lines[number * PUMP_MESSAGES :][:PUMP_MESSAGES]).encode()
        for number, name in enumerate(PUMP_GAINS)
    } | {"pump.toml": PUMP_SETTINGS.encode()}


def _radio(random: np.random.RandomState) -> dict[str, bytes]:
    sent = SYMBOL_LEVEL * random.choice([-1.0, 1.0], 2 * RADIO_SAMPLES).view(complex)
    received = random.normal(0, RADIO_NOISE / math.sqrt(2), 2 * RADIO_SAMPLES).view(complex)
    for lag, gain in PATHS.items():
        received[lag:] += gain * sent[:-lag]
    received *= np.exp(2j * np.pi * CARRIER_OFFSET / RADIO_RATE * np.arange(1 - RADIO_SAMPLES, 1))
    files = {}
    for name, text, signal in (("tx", "sent", sent), ("rx", "received", received)):
        files[f"{name}.sigmf-meta"] = description("ci16_le", RADIO_RATE, f"Made-up QPSK symbols, as {text}")
        files[f"{name}.sigmf-data"] = signal.view(float).round().astype("<i2").tobytes()
    return files


def _steps(random: np.random.RandomState, count: int, held: int, middle: float, swing: float) -> Floats:
    return np.repeat(random.uniform(middle - swing, middle + swing, count // held).round(1), held)


def _lagged(target: Floats, time_constant: float) -> Floats:
    """A first-order lag that starts at rest, sampled behind a zero-order hold. The time constant is in samples."""
    pole, output = math.exp(-1 / time_constant), np.full(len(target), target[0])
    for k in range(1, len(target)):
        output[k] = pole * output[k - 1] + (1 - pole) * target[k - 1]
    return output


def _wav(signal: Floats) -> bytes:
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setnchannels(1)
        file.setsampwidth(2)
        file.setframerate(RATE)
        file.writeframes(signal.round().astype(np.int16).tobytes())
    return content.getvalue()
