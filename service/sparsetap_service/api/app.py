"""Putting the application together."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response
from starlette.staticfiles import StaticFiles
from starlette.types import Lifespan, Scope

from ..runtime.base import Runtime
from . import (
    answers,
    baselines,
    fits,
    history,
    mappings,
    operations,
    refusals,
    schemas,
    snapshots,
    streams,
    uploads,
)
from .access import Access, declare_token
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


class _PageFiles(StaticFiles):
    """A browser must ask before it reuses one, or after an upgrade it would mix the modules of two versions."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"
        return response


def create_app(runtime: Runtime, lifespan: Lifespan[FastAPI]) -> FastAPI:
    app = FastAPIOffline(
        title="sparsetap",
        version=version("sparsetap"),
        description=DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        static_url="/static/docs",
        generate_unique_id_function=lambda route: route.name,
    )
    app.include_router(streams.routes(runtime), responses=refusals.DOCUMENTED)
    app.include_router(snapshots.routes(runtime.fleet), responses=refusals.DOCUMENTED)
    app.include_router(baselines.routes(runtime.fleet), responses=refusals.DOCUMENTED)
    app.include_router(answers.routes(runtime.fleet), responses=refusals.DOCUMENTED)
    app.include_router(fits.routes(runtime.fleet, runtime.jobs), responses=refusals.DOCUMENTED)
    app.include_router(uploads.routes(runtime.settings), responses=refusals.DOCUMENTED)
    app.include_router(history.routes(runtime.fleet), responses=refusals.DOCUMENTED)
    app.include_router(mappings.routes(runtime.settings), responses=refusals.DOCUMENTED)
    app.mount("/static", _PageFiles(directory=operations.WEB))
    app.include_router(operations.routes(runtime))
    app.add_middleware(
        Bodies,
        limit=runtime.settings.max_message_bytes,
        uploads=dict.fromkeys((fits.UPLOAD, uploads.COLUMNS), runtime.settings.max_upload_bytes),
    )
    app.add_middleware(Access, settings=runtime.settings)
    if origins := list(runtime.settings.allowed_origins):
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"])
    refusals.install(app)
    schemas.mend_examples(app.openapi())
    if runtime.settings.token:
        declare_token(app.openapi())
    return app
