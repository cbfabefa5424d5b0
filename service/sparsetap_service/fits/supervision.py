"""The service's side of a child process that works on users' data. `confinement` is the child's side."""

import asyncio
import os
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

import orjson

from ..concurrency.children import Child
from ..errors import Invalid
from ..settings import MIB, Settings
from ..streams.paging import Json
from .confinement import SAMPLES, TASK

LONGEST_LINE = 256 * MIB
"""A fit's result holds the Gram matrix of its terms."""


@asynccontextmanager
async def task_folder(task: Json, samples: bytes, settings: Settings) -> AsyncIterator[Path]:
    """A temporary folder with all that a child reads, its limits included."""
    limits = {"memory": settings.fit_memory_bytes, "unpacked": settings.max_upload_bytes}
    with tempfile.TemporaryDirectory(prefix="sparsetap-fit-") as folder:
        await asyncio.to_thread(Path(folder, SAMPLES).write_bytes, samples)
        await asyncio.to_thread(Path(folder, TASK).write_bytes, orjson.dumps(task | limits))
        yield Path(folder)


async def supervise(module: str, folder: Path, progress: Callable[[Json], None] = lambda _: None) -> Json:
    """Run a module of this package on a task, and return its result. Its refusal is raised as `Invalid`."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SPARSETAP_")}
    environment |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    async with Child(f"{__package__}.{module}", str(folder), piped=True, environment=environment) as child:
        while line := await child.read_line(LONGEST_LINE):
            news = orjson.loads(line)
            if "error" in news:
                raise Invalid(news["error"])
            if "result" in news:
                return dict(news["result"])
            progress(news)
        raise Invalid(
            f"its process ended with status {await child.wait()}, perhaps at SPARSETAP_FIT_MEMORY_BYTES; "
            "the service's log may say why"
        )
