"""How the samples in the folder `0e26185` were made. Run it with that release's code, as `make_869c560.py` says.

It needs Mosquitto. It refuses any other code, and a folder that exists: a sample is never made again.
"""

import json
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import sparsetap as st
from sparsetap_client import Client, wire
from tests.formats.make_869c560 import PAPER, anonymous, require_code_of
from tests.support import sparkplug
from tests.support.servers import START_PATIENCE, Mosquitto, Service, eventually
from tests.support.systems import complex_noise, fir_run, narx_run, respond, room

RELEASE = "0e26185"
FOLDER = Path(__file__).with_name(RELEASE)
LEARNT, FURTHER = 2200, 300
"""Samples before each stored state, and recorded beyond it."""
LENGTH = LEARNT + FURTHER
MESSAGE = np.array([[1.5 - 2j, 0.25j], [np.nan, -3.0], [1e-3, 7 + 1j]])
"""The rows of the stored messages. Real ones have their real parts."""
JOINED = 20
"""The `y` that each join has had, of `JOINED + FURTHER` readings of `u`."""


def rounded(u, y):
    """Rows of `u..., y` that lose nothing when they are stored in single precision."""
    rows = np.column_stack([u, y])
    return rows.astype(np.complex64 if np.iscomplexobj(rows) else np.float32).astype(rows.dtype)


def signals():
    rng = np.random.default_rng(26185)
    pair, iq = rng.normal(size=(LENGTH, 2)), complex_noise(rng, LENGTH)
    hiss, turns = 0.01 * complex_noise(rng, LENGTH), np.exp(2j * np.pi * 0.003 * np.arange(LENGTH))
    runs = {
        "echoes": fir_run(LENGTH, 1, noise=0.05, input_noise=0.05),
        "room": fir_run(LENGTH, 2, room(200), pole=0.5),
        "stereo": (pair, respond(pair[:, 0], room(150, 3)) + respond(pair[:, 1], room(150, 4), noise=0)),
        "carrier": (iq, turns * lfilter([0, 0.8j, 0, -0.3], 1, iq) + hiss),
        "multipath": (iq, lfilter(complex_noise(rng, 150) / 12, 1, iq) + hiss),
        "amplifier": (iq, iq - 0.1 * iq * abs(np.roll(iq, 1)) ** 2 + hiss),
        "lag": (pair[:, 0], lfilter([0] * 12 + [0.1], [1, -0.9], pair[:, 0]) + hiss.real),
        "bilinear": narx_run(LENGTH, 5, colour=0.5),
    }
    return {name: rounded(*run) for name, run in runs.items()}


FILTERS = {
    "sparse": ("echoes", {"kind": "fir", "taps": 32}),
    "paper": ("echoes", {"kind": "fir", "taps": 32, "penalty": PAPER, "order": "randomized"}),
    "dense": ("room", {"kind": "fir", "auto": True, "reach": 512}),
    "dense-stereo": ("stereo", {"kind": "fir", "taps": 160, "inputs": 2, "noise_ratio": None}),
    "dense-complex": ("multipath", {"kind": "fir", "taps": 160, "complex": True, "noise_ratio": None}),
    "carrier": ("carrier", {"kind": "fir", "auto": True, "reach": 64, "complex": True}),
    "lasso": ("bilinear", {"kind": "narmax", "degree": 2, "penalty": 0.002}),
    "noise-terms": ("bilinear", {"kind": "narmax", "degree": 2, "e_lags": 1, "forgetting": "auto"}),
    "automatic-channel": ("echoes", {"auto": True, "reach": 256}),
    "automatic-plant": ("lag", {"auto": True, "reach": 256}),
    "automatic-amplifier": ("amplifier", {"auto": True, "reach": 64, "complex": True}),
}
FITS = {
    "fitted-room": ("room", {"kind": "fir", "auto": True}),
    "fitted-plant": ("bilinear", {"auto": True}),
}
STREAMS = {name: FILTERS[name] for name in ("automatic-channel", "automatic-plant", "carrier")}
JOINS = {
    "by-seq": {"seq": "at"},
    "by-time": {"time": "at", "period": 1},
    "by-holding": {"time": "at", "period": 1, "join": "hold", "stale": 1000},
}


def split(rows):
    return rows[:, :-1], rows[:, -1]


def errors_of(online, rows):
    """The root mean squares of its errors on the first few of the further rows, and on all."""
    u, y = split(rows[LEARNT:])
    squares = abs(y - online.update(u, y)) ** 2
    return {"first_errors": float(np.sqrt(squares[:20].mean())), "all_errors": float(np.sqrt(squares.mean()))}


def make_filters(scratch, recorded):
    expected = {}
    for name, (signal, spec) in FILTERS.items():
        online = st.create(spec)
        online.update(*split(recorded[signal][:LEARNT]))
        (scratch / f"{name}.bin").write_bytes(online.checkpoint())
        (scratch / f"{name}.json").write_text(online.model().to_json())
        expected[name] = errors_of(online, recorded[signal])
    for name, (signal, spec) in FITS.items():
        model = st.fit(spec, *split(recorded[signal][:LEARNT]))
        (scratch / f"{name}.json").write_text(model.to_json())
    with tarfile.open(FOLDER / "filters.tar.xz", "x:xz") as archive:
        archive.add(scratch, ".", filter=anonymous)
    return expected


def make_messages():
    for kind, rows in (("real", MESSAGE.real), ("complex", MESSAGE)):
        (FOLDER / f"samples-{kind}.bin").write_bytes(wire.encode_binary(wire.Block(rows, 40, 3)))
        outputs = wire.Outputs(*rows.T, first=40, run=3, missed=2, samples=43)
        (FOLDER / f"outputs-{kind}.bin").write_bytes(wire.encode_outputs(outputs))


def fill_journals(service, recorded):
    """Each stream gets a snapshot and a checkpoint, and then a journal with a gap of known length."""

    def send(name, start, stop):
        rows = recorded[STREAMS[name][0]][start:stop]
        service.send(name, wire.encode_binary(wire.Block(rows, start)))

    with Client(service.url, timeout=START_PATIENCE) as client:
        for name, (_, spec) in STREAMS.items():
            client.create(name, spec)
            send(name, 0, 900)
            client.take_snapshot(name)
        assert service.stop() == 0  # An orderly stop writes the checkpoints.
        service.start()
        for name in STREAMS:
            send(name, 900, 1500)
            send(name, 1503, LEARNT)
            client.model(name)


def half_fill_joins(service, broker, rows):
    """Every `u` has come, but too few `y` to learn the channel from."""
    with broker.peer() as peer:
        for name, join in JOINS.items():
            mapping = join | {signal: {"topic": f"{name}/{signal}", "path": "value"} for signal in "uy"}
            service.call("PUT", f"streams/{name}", {"model": {"kind": "fir", "taps": 32}, "mqtt": mapping})
            for at in range(0, JOINED + FURTHER, JOINED):
                for column, signal in enumerate("uy" if at < JOINED else "u"):
                    reading = {"at": first_of(name) + at, "value": rows[at : at + JOINED, column].tolist()}
                    peer.publish(f"{name}/{signal}", json.dumps(reading)).wait_for_publish()
        service.call(
            "PUT", "streams/sparkplug", {"model": {"kind": "fir", "taps": 4}, "mqtt": sparkplug.MAPPING}
        )
        for topic, payload in sparkplug_messages()[:JOINED]:
            peer.publish(topic, payload).wait_for_publish()
    eventually(lambda: service.status("sparkplug")["samples"])
    time.sleep(2)  # Readings that wait in a join show in no count.


def first_of(join):
    """The number or the time of its first reading."""
    return 1_700_000_000 * ("time" in JOINS[join])


def sparkplug_messages():
    """Births, and then data by alias alone, in which the flow is half the valve."""
    node, valves = sparkplug.Node(), np.random.default_rng(7).integers(-100, 100, 200).tolist()
    messages = node.births(0, Valve=0, Flow=0.0)
    for second, valve in enumerate(valves, 1):
        messages += node.data(second, Valve=valve, Flow=valve / 2)
    return messages


def make_killed_service(scratch, recorded):
    with (
        Mosquitto(scratch / "broker") as broker,
        Service(scratch / "service", mqtt=broker.url, checkpoint_seconds=3600) as service,
    ):
        fill_journals(service, recorded)
        half_fill_joins(service, broker, recorded["echoes"])
        expected = {
            name: {"model": service.model(name), "status": service.status(name)}
            for name in (*STREAMS, *JOINS, "sparkplug")
        }
        service.kill()
        with tarfile.open(FOLDER / "killed.tar.xz", "x:xz") as archive:
            archive.add(service.data, "data", filter=anonymous)
    return expected


def main():
    require_code_of(RELEASE)
    FOLDER.mkdir()
    recorded = signals()
    make_messages()
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        expected = {
            "filters": make_filters(Path(first), recorded),
            "streams": make_killed_service(Path(second), recorded),
        }
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")
    kept = {name: rows[LEARNT:] for name, rows in recorded.items()}
    np.savez_compressed(FOLDER / "further.npz", **kept, joined=recorded["echoes"][JOINED : JOINED + FURTHER])


if __name__ == "__main__":
    main()
