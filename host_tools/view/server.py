"""Serves the page and its scene. Every request only reads."""

import asyncio
import hashlib
import logging
import math
import secrets
from collections.abc import Callable
from pathlib import Path
from threading import Event

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from host_tools.recordings.layout import Site
from host_tools.view.address import Address
from host_tools.view.floor_plan import FloorPlan
from host_tools.view.scene import Question, Scene

_PAGE = Path(__file__).parent / "page"
_TICK_S = 0.02
# Not left to `mimetypes`, which takes them from the registry on Windows.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# An SVG keeps its own styles and pictures, but opened by itself it runs no script.
_PLAN_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def build_app(
    scene: Scene, address: Address, site: Site | None, plan: FloorPlan | None
) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        reached_ip = request.get_extra_info("sockname", ("",))[0]
        if not address.is_ours(request.headers.get("Host", ""), reached_ip):
            raise web.HTTPForbidden(text="Open the map at the address that `owl view` printed.\n")
        response = await handler(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    async def get_setup(_request: web.Request) -> web.Response:
        return web.json_response(setup)

    async def get_state(request: web.Request) -> web.Response:
        since_s, at_s = _seconds(request, "since", -math.inf), _seconds(request, "at", 0)
        state = scene.state(Question(since_s, at_s, request.query.get("tag")))
        return web.json_response(state | {"run": setup["run"]})

    # A page learns from a new `run` that the server has restarted.
    setup = scene.setup() | {"run": secrets.token_hex(4), "bounds": site and site.bounds_m}
    app = web.Application(middlewares=[guard])
    app.router.add_get("/setup", get_setup)
    app.router.add_get("/state", get_state)
    for file in _PAGE.iterdir():
        if media_type := _MEDIA_TYPES.get(file.suffix):
            route = "/" if file.name == "index.html" else f"/{file.name}"
            app.router.add_get(route, _fixed(file.read_bytes(), media_type))
    if plan:
        setup["plan"] = {"id": hashlib.sha256(plan.data).hexdigest()[:16], "at": plan.placement}
        policy = {"Content-Security-Policy": _PLAN_POLICY}
        app.router.add_get("/floor-plan", _fixed(plan.data, plan.media_type, policy))
    return app


def serve(app: web.Application, address: Address, tick: Callable[[], None], stop: Event) -> None:
    """`tick` is called between requests."""

    async def run() -> None:
        runner = web.AppRunner(app, access_log=None, logger=logger, shutdown_timeout=0.2)
        await runner.setup()
        try:
            await web.SockSite(runner, address.socket).start()
            while not stop.is_set():
                tick()
                await asyncio.sleep(_TICK_S)
        finally:
            await runner.cleanup()

    logger = logging.getLogger(__name__)
    logger.addFilter(_is_our_fault)
    asyncio.run(run())


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A garbled request, as from a browser that tries HTTPS first, is worth no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _fixed(body: bytes, media_type: str, headers: dict[str, str] | None = None) -> Handler:
    async def get(_request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=media_type, headers=headers)

    return get


def _seconds(request: web.Request, key: str, default: float) -> float:
    try:
        value = float(request.query.get(key, default))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise web.HTTPBadRequest(text=f"{key}: expected a number of seconds\n")
    return value
