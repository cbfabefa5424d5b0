"""A throwaway service in a child process, on loopback."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sparsetap_client import Client, Unreachable

HOST = "127.0.0.1"
START_TIMEOUT = 600.0
"""Seconds. The first start compiles the kernels, which is slow on a small board."""
STOP_TIMEOUT = 10.0
POLL = 0.1


@contextmanager
def temporary_service(port: int | None) -> Iterator[Client]:
    port = _free_port(port)
    # The user's settings describe their real service, whose data and broker a demo must not touch.
    environment = {
        name: value for name, value in os.environ.items() if not name.upper().startswith("SPARSETAP_")
    }
    command = [sys.executable, "-m", "sparsetap_service.cli", "serve", "--host", HOST, "--port", str(port)]
    with tempfile.TemporaryDirectory(prefix="sparsetap-demo-") as folder, Client(f"{HOST}:{port}") as client:
        log = Path(folder, "log")
        with log.open("wb") as output:
            child = subprocess.Popen(
                [*command, "--data", folder],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        try:
            deadline = time.monotonic() + START_TIMEOUT
            while not client.ready():
                if child.poll() is not None or time.monotonic() > deadline:
                    last = log.read_text(errors="replace").strip().rpartition("\n")[2]
                    raise Unreachable(f"the demo's service did not start: {last}")
                time.sleep(POLL)
            yield client
        finally:
            child.terminate()
            try:
                child.wait(STOP_TIMEOUT)
            except (subprocess.TimeoutExpired, KeyboardInterrupt):
                child.kill()
                child.wait()


def _free_port(port: int | None) -> int:
    """Checked here, or the demo could mistake a service already on that port for its own."""
    try:
        with socket.create_server((HOST, port or 0)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        raise ValueError(f"port {port} is taken or not allowed; leave out --port to use a free one") from None
