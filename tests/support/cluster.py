"""Instances on NATS, a load that keeps accounts, and the faults that they must survive."""

import asyncio
import itertools
import json
import signal
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress

import numpy as np
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

import sparsetap as st
from sparsetap_client.wire import Block, encode_binary
from tests.support.servers import HOST, Service, eventually
from tests.support.systems import fir_run

SPECS = ({"kind": "fir", "taps": 32, "order": "randomized"}, {"kind": "narmax", "degree": 2, "e_lags": 1})
DOORS = ("websocket", "websocket", "mqtt", "unnumbered", "mapped")
BLOCK, INTERVAL, WINDOW = 20, 0.1, 64
SILENCE = 3.0
"""Seconds after which a sender tries another instance, as a load balancer would have it do."""


class Cluster(ExitStack):
    def __init__(self, folder, nats, count, **settings):
        super().__init__()
        self._folder, self._count, self._settings = folder, count, {"nats": nats.url} | settings
        self._numbers = itertools.count()
        self.nats, self.instances, self.all = nats, [], []

    def __enter__(self):
        try:
            if self._count:
                self.add(self._count)
                self.settle()
        except BaseException:
            self.close()
            raise
        return self

    def add(self, count=1, **settings):
        new = [
            Service(self._folder / f"instance-{next(self._numbers)}", **self._settings | settings)
            for _ in range(count)
        ]
        for instance in new:
            self.push(instance)
            self.all.append(instance.start(wait=False))
        for instance in new:
            self.instances.append(instance.wait())

    def stop(self):
        """Each must end well, and none may have logged a traceback."""
        assert [instance.stop() for instance in self.instances] == [0] * len(self.instances)
        for instance in self.all:
            assert "Traceback" not in instance.log, instance.log

    def state(self):
        return self.instances[0].call("GET", "cluster")

    def settle(self):
        """Wait until the running instances have the partitions, in even shares."""

        def even():
            counts = Counter(self.state()["partitions"])
            shares = [counts[instance.call("GET", "cluster")["instance"]] for instance in self.instances]
            return sum(shares) == counts.total() and max(shares) - min(shares) <= 1

        eventually(even, 60)

    def broker_holder(self):
        """The instance whose loss costs most."""
        name = eventually(lambda: self.state()["broker"])
        return next(i for i in self.instances if i.call("GET", "cluster")["instance"] == name)

    def kill_instance(self):
        self.instances.remove(victim := self.broker_holder())
        victim.kill()

    def stop_instance(self):
        self.instances.remove(victim := self.broker_holder())
        assert victim.stop() == 0

    def freeze_instance(self):
        self.instances.remove(victim := self.broker_holder())
        victim.process.send_signal(signal.SIGSTOP)
        self.settle()
        self.broker_holder()
        time.sleep(2)
        victim.process.send_signal(signal.SIGCONT)
        self.instances.append(victim)

    def kill_nats_leader(self):
        (leader := self.nats.leader()).kill()
        return leader


class Load:
    """Streams that take samples through every door until `finish`."""

    def __init__(self, cluster, broker, count):
        self._cluster, self._broker = cluster, broker
        self._rows = np.column_stack(fir_run(60_000))
        self.doors = {f"load-{number}": DOORS[number % len(DOORS)] for number in range(count)}
        self._specs = {name: SPECS[number % 2] for number, name in enumerate(self.doors)}
        self._sent, self._known = Counter(), Counter()
        self._progressed, self.longest_pause = {}, 0.0
        self._finishing, self._abandoned, self._failure = False, False, None
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        for name, door in self.doors.items():
            mapping = {"topic": f"plant/{name}", "u": "in", "y": "out"} if door == "mapped" else None
            self._cluster.instances[0].call(
                "PUT", f"streams/{name}", {"model": self._specs[name], "mqtt": mapping}
            )
        self._thread.start()
        self.resumed()
        return self

    def __exit__(self, *_):
        self._finishing = self._abandoned = True
        self._thread.join()

    def resumed(self):
        """Wait until every stream has all that was sent up to now. Returns the longest pause since the last call."""
        sent = self._sent.copy()
        eventually(lambda: self._failure or all(self._known[name] > sent[name] for name in self.doors), 90)
        assert not self._failure, self._failure
        pause, self.longest_pause = self.longest_pause, 0.0
        return pause

    def finish(self):
        """The streams whose model is not that of an unbroken run, as some instance gives it."""
        self._finishing = True
        self._thread.join(90)
        assert not self._failure, self._failure
        instances = itertools.cycle(self._cluster.instances)
        return [name for name in self.doors if next(instances).model(name) != self._unbroken(name)]

    def _block(self, name, start, count=BLOCK):
        shift = 1000 * int(name.partition("-")[2])
        return self._rows.take(range(shift + start, shift + start + count), axis=0, mode="wrap")

    def _unbroken(self, name):
        online, rows = st.create(self._specs[name]), self._block(name, 0, self._sent[name])
        online.update(rows[:, 0], rows[:, 1])
        return online.model().to_dict()

    def _note(self, name, count):
        assert count <= self._sent[name], f"{name} has {count} samples of {self._sent[name]}: some twice"
        if count > self._known[name]:
            now = time.monotonic()
            self.longest_pause = max(self.longest_pause, now - self._progressed.get(name, now))
            self._known[name], self._progressed[name] = count, now

    def _goes_on(self, name):
        return not self._abandoned and not (self._finishing and self._known[name] == self._sent[name])

    def _run(self):
        async def run():
            sockets = [name for name, door in self.doors.items() if door == "websocket"]
            await asyncio.gather(
                self._publish(), *(self._stream(name, turn) for turn, name in enumerate(sockets))
            )

        try:
            asyncio.run(run())
        except Exception as error:
            self._failure = error

    async def _publish(self):
        names = [name for name, door in self.doors.items() if door != "websocket"]
        with self._broker.peer("sparsetap/+/model") as peer:
            while any(map(self._goes_on, names)):
                for name in () if self._finishing else names:
                    rows, door = self._block(name, start := self._sent[name]), self.doors[name]
                    self._sent[name] += BLOCK
                    if door == "mapped":
                        peer.publish(
                            f"plant/{name}", json.dumps({"in": list(rows[:, 0]), "out": list(rows[:, 1])})
                        )
                    else:
                        message = encode_binary(Block(rows, start if door == "mqtt" else None))
                        peer.publish(f"sparsetap/{name}/samples", message)
                await asyncio.sleep(INTERVAL)
                while not peer.inbox.empty():
                    if (name := (model := peer.inbox.get()).topic.split("/")[1]) in names:
                        self._note(name, json.loads(model.payload)["samples"])

    async def _stream(self, name, turn):
        while self._goes_on(name):
            instances = self._cluster.instances[:]
            url = (
                f"ws://{HOST}:{instances[(turn := turn + 1) % len(instances)].port}/v1/streams/{name}/samples"
            )
            with suppress(OSError, WebSocketException):
                async with connect(url, proxy=None, open_timeout=SILENCE, close_timeout=0) as socket:
                    await self._converse(name, socket)
            await asyncio.sleep(INTERVAL)

    async def _converse(self, name, socket):
        """Only what is unacknowledged is sent again, so an acknowledged sample that was lost stays lost."""
        start, heard = self._known[name], time.monotonic()
        while self._goes_on(name) and time.monotonic() - heard < SILENCE:
            if not self._finishing and self._sent[name] - self._known[name] < WINDOW * BLOCK:
                self._sent[name] += BLOCK
            while start < self._sent[name]:
                await socket.send(encode_binary(Block(self._block(name, start), start)))
                start += BLOCK
            with suppress(TimeoutError):
                async with asyncio.timeout(INTERVAL):
                    while "samples" in (answer := json.loads(await socket.recv())):
                        self._note(name, answer["samples"])
                        heard = time.monotonic()
                    assert answer.get("retry"), answer
                    return
