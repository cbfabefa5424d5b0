"""A second broker, a line that can be cut, and the service's MQTT side within the tests' own process."""

import asyncio
import socket
import threading
from contextlib import suppress

from sparsetap_service.ingest.mqtt import Bridge
from sparsetap_service.mapping.spec import Mapping
from sparsetap_service.settings import Settings
from sparsetap_service.store.sqlite import SqliteStore
from sparsetap_service.streams.fleet import Fleet
from sparsetap_service.streams.hub import Hub
from sparsetap_service.streams.pipeline.resources import SharedResources
from tests.support.servers import HOST, START_PATIENCE, eventually, free_port

CLIENT_ID = "bridged"


class Line:
    """A relay to a broker. What goes `up` to the broker, or `down` from it, is lost while that is false."""

    def __init__(self, broker):
        self.up = self.down = True
        self._target, self._sockets = broker.port, []
        self._listener = socket.create_server((HOST, port := free_port()))
        self.url = f"mqtt://{HOST}:{port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()

    def cut(self):
        """End the connections. Later ones are sound."""
        ending, self._sockets = self._sockets, []
        for each in ending:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
        self.up = self.down = True

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection((HOST, self._target))
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for job in ((near, far, "up"), (far, near, "down")):
                    threading.Thread(target=self._carry, args=job, daemon=True).start()

    def _carry(self, source, sink, way):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                if getattr(self, way):
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


class Bridged:
    """A hub and its bridge on a thread. They start in milliseconds, where a process takes seconds."""

    def __init__(self, folder, url, **settings):
        self.settings = {"mqtt": url, "mqtt_interval": 0.05, "data": folder / "data"} | settings
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self.hub = self.bridge = None

    def __enter__(self):
        self._thread.start()
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def run(self, job):
        return asyncio.run_coroutine_threadsafe(job, self._loop).result(START_PATIENCE)

    def start(self):
        async def start():
            settings, fleet = Settings(**self.settings), Fleet()
            self._store, self._resources = SqliteStore(settings.data), SharedResources(settings)
            self.hub = Hub(self._store, settings, self._resources)
            fleet.open([self.hub], self.hub.snapshots)
            await self.hub.start()
            self.bridge = Bridge(fleet, settings.mqtt, settings)
            self.bridge.start(CLIENT_ID)
            await self.bridge.tried.wait()

        self.run(start())
        return self

    def stop(self, crash=False):
        """A crash waits for no answer from the broker, and makes no checkpoint."""

        async def stop():
            if crash:
                self.bridge._task.cancel()
                await asyncio.wait([self.bridge._task])
            else:
                await self.bridge.stop()
            await self.hub.stop(0)
            await self._store.close()
            self._resources.workers.close()
            for task in (left := asyncio.all_tasks() - {asyncio.current_task()}):  # As a process's end would.
                task.cancel()
            await asyncio.gather(*left, return_exceptions=True)

        if self.hub:
            self.run(stop())
            self.hub = None

    def create(self, stream, spec, mqtt=None, warm_start=None):
        self.run(self.hub.create(stream, spec, warm_start, mqtt and Mapping(**mqtt)))
        self.run(self.bridge.follow_mapping(stream))

    def status(self, stream):
        return self.run(self.hub.status(stream))

    def model(self, stream):
        return self.run(self.hub.model(stream))

    def notice(self, stream, code):
        return eventually(lambda: self.status(stream)["notices"].get(code))

    def await_samples(self, stream, count):
        """The status, once it has at least so many."""
        eventually(lambda: self.status(stream)["samples"] >= count)
        return self.status(stream)
