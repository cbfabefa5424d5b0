"""Putting the application together."""

from importlib.metadata import version

from fastapi import FastAPI
from starlette.staticfiles import StaticFiles
from starlette.types import Lifespan

from ..runtime.base import Runtime
from . import fits, history, mappings, operations, refusals, schemas, snapshots, streams
from .access import Access
from .bodies import Bodies

DESCRIPTION = """
Send what goes into a system (`u`) and what comes out (`y`), and read back the few terms that explain the one by
the other. Create a stream, send it samples, then get its model. Every error is `{"error": "the cause"}`.

Each stream also has three WebSockets, which OpenAPI cannot describe:

* `/v1/streams/{id}/samples` takes the same messages as the POST, and gives the same answers. One answer may
  cover several messages, unless `?predictions=true` asks for each one's predictions and residuals.
* `/v1/streams/{id}/outputs` sends numbered predictions and residuals, and says how many a slow reader `missed`.
* `/v1/streams/{id}/updates` sends `{"type": "model", "model": {...}}` at once, and whenever the model changes,
  and `{"type": "event", "event": {...}}` for each new event.
"""


def create_app(runtime: Runtime, lifespan: Lifespan[FastAPI]) -> FastAPI:
    app = FastAPI(
        title="sparsetap",
        version=version("sparsetap"),
        description=DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.include_router(streams.routes(runtime), responses=refusals.DOCUMENTED)
    app.include_router(snapshots.routes(runtime.fleet), responses=refusals.DOCUMENTED)
    app.include_router(fits.routes(runtime.fleet, runtime.jobs), responses=refusals.DOCUMENTED)
    app.include_router(history.routes(runtime.fleet), responses=refusals.DOCUMENTED)
    app.include_router(mappings.routes(runtime.settings), responses=refusals.DOCUMENTED)
    app.mount("/static", StaticFiles(directory=operations.WEB))
    app.include_router(operations.routes(runtime))
    app.add_middleware(
        Bodies,
        limit=runtime.settings.max_message_bytes,
        uploads={fits.UPLOAD: runtime.settings.max_upload_bytes},
    )
    app.add_middleware(Access, settings=runtime.settings)
    refusals.install(app)
    schemas.mend_examples(app.openapi())
    return app
