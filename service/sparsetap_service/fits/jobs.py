"""The queue of fits. One runs at a time, and its result becomes a snapshot."""

import asyncio
import logging
import secrets
import time

from ..errors import Conflict, NotFound, ServiceError
from ..settings import Settings
from ..streams.fleet import Fleet
from ..streams.paging import Json
from .confinement import CHECKPOINT
from .supervision import supervise, task_folder

log = logging.getLogger(__name__)

REMEMBERED = 200
"""Ended jobs that can still be asked about. Their snapshots stay in any case."""


class Jobs:
    def __init__(self, fleet: Fleet, settings: Settings) -> None:
        self._fleet, self._settings = fleet, settings
        self._jobs: dict[str, Json] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._turn = asyncio.Lock()

    def check_room(self) -> None:
        if len(self._tasks) >= self._settings.max_fits:
            raise Conflict(
                f"the limit of {self._settings.max_fits} unfinished fits is reached; "
                "wait, cancel one, or raise SPARSETAP_MAX_FITS"
            )

    def submit(self, task: Json, samples: bytes, stream: str, label: str) -> Json:
        """Queue a fit. `task` is what `worker` reads."""
        self.check_room()
        for old in [name for name in self._jobs if name not in self._tasks][:-REMEMBERED]:
            del self._jobs[old]
        name = f"{time.time_ns() // 1000:014x}{secrets.token_hex(3)}"  # Ids sort by time.
        job = self._jobs[name] = {"id": name, "state": "queued", "progress": 0.0, "stage": "waiting"}
        self._tasks[name] = asyncio.create_task(self._run(job, task, samples, stream, label))
        self._tasks[name].add_done_callback(lambda _: self._tasks.pop(name))
        return job

    async def all(self) -> list[Json]:
        """Without their overlays, which are large."""
        return [job | {"overlay": None} for job in self._jobs.values()]

    async def find(self, name: str) -> Json:
        return self._find(name)

    def _find(self, name: str) -> Json:
        if name not in self._jobs:
            raise NotFound(f'there is no fit "{name}"; jobs are forgotten when the service restarts')
        return self._jobs[name]

    async def cancel(self, name: str) -> Json:
        job = self._find(name)
        if (task := self._tasks.get(name)) and task.cancel():
            job["state"] = "cancelled"
            await asyncio.wait([task])
        return job

    async def stop(self) -> None:
        for name in reversed(list(self._tasks)):
            await self.cancel(name)

    async def _run(self, job: Json, task: Json, samples: bytes, stream: str, label: str) -> None:
        try:
            async with self._turn, asyncio.timeout(self._settings.fit_seconds):
                job["state"] = "running"
                async with task_folder(task, samples, self._settings) as folder:
                    result = await supervise("worker", folder, job.update)
                    checkpoint = await asyncio.to_thread((folder / CHECKPOINT).read_bytes)
            snapshot = await self._fleet.snapshots.save(stream, label, result.pop("model"), checkpoint)
            job.update(result, state="done", snapshot=snapshot["id"])
        except TimeoutError:
            limit = f"{self._settings.fit_seconds:g} s"
            _fail(job, f"it took over {limit}; make it smaller, or raise SPARSETAP_FIT_SECONDS")
        except (ServiceError, OSError) as error:
            _fail(job, str(error))


def _fail(job: Json, error: str) -> None:
    job.update(state="failed", error=error)
    log.warning("fit %s failed: %r", job["id"], error)  # Quoted, since it may repeat a user's line breaks.
