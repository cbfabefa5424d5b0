"""NATS servers on loopback, started on the shipped configuration."""

import asyncio
import json
import os
import re
import socket
import sys
from contextlib import ExitStack, suppress
from itertools import permutations
from pathlib import Path

import httpx
import nats

from tests.support.relay import Relay
from tests.support.servers import HOST, Child, eventually, free_port

CONFIG = Path(__file__).parents[2] / "deploy/nats/nats.conf"
PROGRAM = os.environ.get("SPARSETAP_NATS_SERVER") or Path(sys.executable).with_name("nats-server")
"""The variable names another version to test against."""


class Node(Child):
    def __init__(self, folder):
        super().__init__(folder)
        self.name, self.monitor, self.route = folder.name, free_port(), free_port()
        self.url = f"nats://{HOST}:{self.port}"

    def configure(self, peers, changes):
        text = CONFIG.read_text()
        for old, port in (
            ("0.0.0.0:4222", self.port),
            ("127.0.0.1:8222", self.monitor),
            ("0.0.0.0:6222", self.route),
        ):
            text = text.replace(old, f"{HOST}:{port}")
        text = re.sub(
            r"routes: .*", f"routes: [{', '.join(f'nats://{HOST}:{p.route}' for p in peers)}]", text
        )
        for old, new in ({'"/data"': f'"{self.folder}"'} | changes).items():
            text = text.replace(old, new)
        (self.folder / "nats.conf").write_text(text if len(peers) > 1 else text.partition("cluster {")[0])

    def command(self):
        return [
            PROGRAM,
            "-c",
            self.folder / "nats.conf",
            "--name",
            self.name,
        ]

    def report(self, route):
        try:
            answer = httpx.get(f"http://{HOST}:{self.monitor}/{route}", trust_env=False)
        except httpx.TransportError:
            return None
        return answer.json() if answer.is_success else None

    def ready(self):
        return self.report("healthz") is not None


class Nats(ExitStack):
    """`changes` replaces text in the configuration."""

    def __init__(self, folder, count, changes=None):
        super().__init__()
        self.nodes = [Node(folder / f"nats-{number}") for number in range(count)]
        self.url = ",".join(node.url for node in self.nodes)
        for node in self.nodes:
            node.configure(self.nodes, changes or {})

    def __enter__(self):
        try:
            for node in self.nodes:
                self.callback(node.kill)
                node.start(wait=False)
            self.settle()
        except BaseException:
            self.close()
            raise
        return self

    def settle(self):
        eventually(lambda: all(node.ready() for node in self.nodes), 60)

    def leader(self):
        """The node that leads the cluster as a whole."""
        name = eventually(lambda: self.nodes[0].report("jsz")["meta_cluster"].get("leader"))
        return next(node for node in self.nodes if node.name == name)


class RelayedNats(Nats):
    """Three nodes, with a relay on every route."""

    def __init__(self, folder):
        super().__init__(folder, 3)
        self._relays = {
            (near, far): self.enter_context(Relay(far.route)) for near, far in permutations(self.nodes, 2)
        }
        # Nodes pass on each other's addresses, which would lead around the relays. So they give one that refuses.
        closed = self.enter_context(socket.socket())
        closed.bind((HOST, 0))
        hidden = f'cluster {{\n  no_advertise: true\n  advertise: "{HOST}:{closed.getsockname()[1]}"'
        for node in self.nodes:
            routes = {
                f"//{HOST}:{far.route}": f"//{HOST}:{relay.port}"
                for (near, far), relay in self._relays.items()
                if near is node
            }
            node.configure(self.nodes, routes | {"cluster {": hidden})

    def cut(self, node):
        for ends, relay in self._relays.items():
            if node in ends:
                relay.cut()

    def heal(self):
        for relay in self._relays.values():
            relay.heal()

    def lead_from(self, node):
        """Make it the leader of every stream, so that its loss costs most."""
        request = json.dumps({"placement": {"preferred": node.name}}).encode()

        async def all_led():
            async with await nats.connect(node.url) as client:
                streams = await client.jetstream().streams_info()
                others = [s.config.name for s in streams if not s.cluster or s.cluster.leader != node.name]
                for name in others:
                    with suppress(nats.errors.Error):
                        await client.request(f"$JS.API.STREAM.LEADER.STEPDOWN.{name}", request)
                return not others

        def led():
            with suppress(nats.errors.Error):
                return asyncio.run(all_led())

        eventually(led, 60)
