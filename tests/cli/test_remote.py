import json
import re
import shlex
from pathlib import Path

import numpy as np
from scipy.io import wavfile


def test_streams_watch_and_snapshot(sparsetap, service, stream_id, tmp_path):
    service.create(stream_id, {"kind": "fir", "taps": 4})
    assert stream_id in sparsetap("streams", SPARSETAP_URL=service.url, COLUMNS="200").stdout
    assert "warming up" in sparsetap("watch", stream_id, "--count", 1, "--url", service.url).stdout
    taken = sparsetap("snapshot", stream_id, "--out", "m.json", "--url", service.url).stdout.strip()
    assert (
        json.loads((tmp_path / "m.json").read_text())["spec"]
        == service.call("GET", f"snapshots/{taken}")["spec"]
    )


def test_the_readmes_commands(sparsetap, channel, service, tmp_path):
    for name, signal in zip(("far.wav", "mic.wav"), channel, strict=True):
        wavfile.write(tmp_path / name, 8000, signal.astype(np.float32))
    commands = re.findall(
        r"^sparsetap ((?:run|fit|send) .*)$", (Path(__file__).parents[2] / "README.md").read_text(), re.M
    )
    assert len(commands) == 3
    for command in commands:
        assert "u[k-3]" in sparsetap(*shlex.split(command), SPARSETAP_URL=service.url).stdout
