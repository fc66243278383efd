"""The web pages. They call the same operations as the API, which check the rights and write the audit log."""

from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

from restwave_cloud.pages import (
    access,
    account,
    admin,
    alerts,
    fleet,
    me,
    record,
    record_setup,
    recordings,
    registry,
    session,
    worklist,
)
from restwave_cloud.pages.errors import error_page

_PARTS = (
    access,
    account,
    worklist,
    alerts,
    record,
    record_setup,
    session,
    recordings,
    me,
    admin,
    fleet,
    registry,
)
ROUTERS = tuple(part.router for part in _PARTS)


class _Static(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # Kept, but checked by ETag on each use, so that an upgrade shows at once.
        response.headers["Cache-Control"] = "no-cache"
        return response


def install(app: FastAPI) -> None:
    """Add the pages and their static files to the application."""
    for router in ROUTERS:
        app.include_router(router, include_in_schema=False)
    app.mount("/static", _Static(directory=Path(__file__).with_name("static")))
    app.state.error_page = error_page
