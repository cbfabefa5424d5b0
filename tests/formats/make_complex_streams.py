"""How the folder with a complex stream and a stereo one was made. It refuses to replace it."""

import tarfile
import tempfile
from pathlib import Path

import numpy as np

from sparsetap_client import Client
from tests.support.radio import SPEC, U, Y
from tests.support.servers import Service

SAMPLE = Path(__file__).with_name("complex-streams.tar.xz")
SAVED, STORED = 300, 400
"""The samples in each stream's checkpoint and snapshot, and with those that only its journal has."""
STREAMS = {
    "radio": (SPEC, U, Y),
    "stereo": ({"kind": "fir", "taps": 16, "inputs": 2, "noise_ratio": None}, np.c_[U.real, U.imag], Y.real),
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tarfile.open(SAMPLE, "x:xz") as sample:
        with Service(Path(folder)) as service, Client(service.url) as client:
            for name, (spec, u, y) in STREAMS.items():
                client.create(name, spec)
                client.send(name, u[:SAVED], y[:SAVED])
                client.take_snapshot(name)
            service.stop()
            service.start()
            for name, (_, u, y) in STREAMS.items():
                client.send(name, u[SAVED:STORED], y[SAVED:STORED])
        for file in service.data.glob("sparsetap.db*"):
            sample.add(file, f"data/{file.name}")
