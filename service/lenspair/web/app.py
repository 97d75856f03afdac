"""The web application: its routes, its errors and its headers."""

from collections.abc import Awaitable, Callable
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException as StarletteException

from lenspair.archive.database import Database
from lenspair.errors import LenspairError
from lenspair.settings import Settings
from lenspair.web import api, pages
from lenspair.web.live import Live
from lenspair.web.models import Health
from lenspair.web.rendering import render
from lenspair.web.site import Site, ThisSite, site_of

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; "
    "form-action 'self'",
    "X-Content-Type-Options": "nosniff",
}

operations = APIRouter()


@operations.head("/healthz", include_in_schema=False)
@operations.get("/healthz", response_model=Health, responses={503: {"model": Health}})
def healthz(site: ThisSite) -> JSONResponse:
    """200 if alerts are being heard and stored; else 503, with the cause under `problems`."""
    health = site.health()
    return JSONResponse(health, 200 if health["healthy"] else 503)


@operations.get("/metrics", response_class=PlainTextResponse, responses=api.errors(404))
def metrics(site: ThisSite) -> Response:
    """The daemon's Prometheus metrics."""
    if site.live is None:
        raise HTTPException(404, "metrics are served by `lenspair run`, not by `lenspair serve`")
    return Response(site.live.metrics, media_type=CONTENT_TYPE_LATEST)


def create_app(settings: Settings, database: Database, live: Live | None = None) -> FastAPI:
    """Assemble the application. FastAPI's own API browsers are off: they load outside assets."""
    app = FastAPI(title="lenspair", version=version("lenspair"), docs_url=None, redoc_url=None)
    app.state.site = Site(settings, database, settings.judge(), live)
    for router in (operations, api.router, pages.router):
        app.include_router(router)
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    app.mount("/swagger", StaticFiles(packages=[("fastapi_offline", "static")]))
    for kind in (LenspairError, StarletteException, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    app.middleware("http")(_add_headers)
    return app


async def _add_headers(
    request: Request, call_next: Callable[[Request], Awaitable[Response]]
) -> Response:
    response = await call_next(request)
    response.headers.update(_HEADERS)
    return response


def _explain(request: Request, error: Exception) -> Response:
    """Answer with the cause: as a page where one was asked for, else as JSON."""
    status, cause = site_of(request).explain(error)
    if request.url.path.startswith(("/api/", "/metrics")):
        return JSONResponse({"detail": cause}, status, getattr(error, "headers", None))
    return render(request, "error", status, cause=cause)
