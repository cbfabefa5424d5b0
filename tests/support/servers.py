"""The service and Mosquitto as child processes on loopback, and plain clients for them."""

import getpass
import json
import os
import queue
import shutil
import socket
import threading
import time
from pathlib import Path

import httpx
import pytest
from paho.mqtt import client as paho
from websockets.sync.client import connect

from tests.support.forks import COMMAND, spawn
from tests.support.ports import HOST, free_port

AEDES = Path(__file__).with_name("aedes")
PATIENCE = 30
START_PATIENCE = 300
"""Seconds. The first start in a fresh clone compiles the kernels."""


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def eventually(check, patience=PATIENCE):
    """The first true value that `check` returns."""
    deadline = time.monotonic() + patience
    while not (value := check()):
        assert time.monotonic() < deadline, f"still false after {patience} s"
        time.sleep(0.02)
    return value


def require_tool(name):
    """The path of a program. Without it the test is skipped, or fails if tools are required."""
    if path := shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin"):
        return path
    return lacking(name)


def lacking(name):
    if os.environ.get("SPARSETAP_REQUIRE_TOOLS") == "1":
        pytest.fail(f"{name} is not installed, and SPARSETAP_REQUIRE_TOOLS=1")
    pytest.skip(f"{name} is not installed")


class Child:
    """A server that can be stopped and started again with the same port and folder."""

    launch = staticmethod(spawn)
    """Tests make this `fork`. Benchmarks measure a real start."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self.process = folder, free_port(), None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def start(self, wait=True):
        log = self.folder / "log"
        self.process = self.launch(self.command(), self.environment(), Path.cwd(), log, log)
        return self.wait() if wait else self

    def wait(self):
        eventually(lambda: self.process.poll() is not None or self.ready(), START_PATIENCE)
        assert self.process.poll() is None, self.log
        return self

    def stop(self):
        """Ask it to end, and return its exit status."""
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def environment(self):
        return {name: value for name, value in os.environ.items() if not name.startswith("SPARSETAP_")}


class Service(Child):
    """`sparsetap serve`. Keyword arguments are settings, such as `mqtt=broker.url`."""

    def __init__(self, folder, **settings):
        super().__init__(folder)
        self.settings, self.data = settings, folder / "data"
        self.url = f"http://{HOST}:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=PATIENCE, trust_env=False)

    def __exit__(self, *_):
        self.kill()
        self.http.close()

    def command(self):
        return [*COMMAND, "serve"]

    def environment(self):
        settings = {"host": HOST, "port": self.port, "data": self.data} | self.settings
        return super().environment() | {f"SPARSETAP_{key.upper()}": str(v) for key, v in settings.items()}

    def ready(self):
        try:
            return self.http.get("/readyz").is_success
        except httpx.TransportError:
            return False

    def call(self, method, path, body=None, expect=None):
        """The JSON answer to a request under /v1, which must succeed or have the status `expect`."""
        sent = {"content": body} if isinstance(body, bytes) else {"json": body}
        response = self.http.request(method, f"/v1/{path}", **sent)
        assert response.status_code == expect if expect else response.is_success, response.text
        return response.json() if response.content else None

    def create(self, stream, spec):
        return self.call("PUT", f"streams/{stream}", {"model": spec})

    def send(self, stream, message, expect=None):
        return self.call("POST", f"streams/{stream}/samples", message, expect)

    def status(self, stream):
        return self.call("GET", f"streams/{stream}")

    def model(self, stream):
        return self.call("GET", f"streams/{stream}/model")

    def socket(self, stream, route="samples", **options):
        url = f"ws://{HOST}:{self.port}/v1/streams/{stream}/{route}"
        return connect(url, **{"proxy": None, "max_queue": None} | options)


class Broker(Child):
    def __init__(self, folder):
        super().__init__(folder)
        self.url, self.ports = f"mqtt://{HOST}:{self.port}", [self.port]

    def ready(self):
        return all(map(listens, self.ports))

    def peer(self, *topics):
        return Peer(self.port, topics)

    def retained(self, topic):
        """What a new subscriber gets first."""
        with self.peer(topic) as peer:
            return peer.inbox.get(timeout=PATIENCE).payload


class Mosquitto(Broker):
    def __init__(self, folder, *settings):
        """`settings` are further lines of its configuration."""
        self._program = require_tool("mosquitto")
        super().__init__(folder)
        lines = [f"listener {self.port} {HOST}", "allow_anonymous true", "set_tcp_nodelay true"]
        self.ports += [int(line.split()[1]) for line in settings if line.startswith("listener ")]
        if settings:
            # Started as root it would become another user, who cannot read the files that they name.
            lines += [f"user {getpass.getuser()}", *settings]
        (folder / "mosquitto.conf").write_text("\n".join([*lines, "max_queued_messages 100000", ""]))

    def command(self):
        return [self._program, "-c", str(self.folder / "mosquitto.conf")]


class Aedes(Broker):
    """A broker that shares no code with Mosquitto. It speaks MQTT 3.1.1."""

    def __init__(self, folder):
        self._node = require_tool("node")
        if not (AEDES / "node_modules/aedes").is_dir():
            lacking("Aedes (npm ci --prefix tests/support/aedes)")
        super().__init__(folder)

    def command(self):
        return [self._node, str(AEDES / "broker.js"), str(self.port)]


EVERY_BROKER = pytest.mark.parametrize("broker", [Mosquitto, Aedes], indirect=True)


class Peer:
    """An MQTT client that publishes, and collects what comes on `topics`."""

    def __init__(self, port, topics):
        self.inbox = queue.Queue()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        subscribed = threading.Event()
        client.on_message = lambda _client, _data, message: self.inbox.put(message)
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect(HOST, port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        if topics:
            client.subscribe([(topic, 1) for topic in topics])
            assert subscribed.wait(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, qos=1, retain=False):
        return self._client.publish(topic, payload, qos, retain)

    def publish_all(self, topic, payloads):
        """Returns once the broker has them."""
        for sent in [self.publish(topic, payload) for payload in payloads]:
            sent.wait_for_publish(PATIENCE)

    def until(self, wanted=lambda _: True):
        """The next payload that is `wanted`, as JSON; an empty one is `None`."""
        while True:
            payload = json.loads(self.inbox.get(timeout=PATIENCE).payload or "null")
            if wanted(payload):
                return payload
