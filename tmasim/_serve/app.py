"""The addresses that the server answers."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any

from fastapi import APIRouter, Body, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from tmasim._serve.admission import REPORT_HEADERS, Admission
from tmasim._serve.foreman import Foreman
from tmasim._serve.pages import ASSETS, Pages
from tmasim._serve.uploads import receive
from tmasim._serve.view import WhatIf
from tmasim._serve.workspace import REPORT, ServedFolder
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.settings.base import Settings, suggest, validated

_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css"}


class _Reading(Settings):
    sources: list[str]
    airport: str = ""
    settings: dict[str, str] = {}


class _OfTraffic(Settings):
    traffic: str


class _OfRun(Settings):
    run: str


class _OfRuns(Settings):
    runs: list[str]


_ARGUMENTS: dict[str, type[BaseModel]] = {
    "read": _Reading,
    "redraw": _OfTraffic,
    "calibrate": _OfTraffic,
    "replay": WhatIf,
    "show": _OfRun,
    "report": _OfRun,
    "compare": _OfRuns,
}
"""By the name of the task."""


def app_for(workspace: ServedFolder, token: str, port: int) -> FastAPI:
    foreman, pages = Foreman(workspace.root), Pages(workspace, token)

    @asynccontextmanager
    async def with_a_worker(_: FastAPI) -> AsyncIterator[None]:
        foreman.start()
        yield
        foreman.close()

    def refuse(request: Request, error: Exception) -> Response:
        message = workspace.shortened(_message_of(error))
        if request.url.path.startswith("/api/"):
            return JSONResponse({"state": "failed", "error": message}, 400)
        return HTMLResponse(pages.error(message), 400)

    app = FastAPI(lifespan=with_a_worker, openapi_url=None)
    app.middleware("http")(Admission(token, port))
    for kind in (InputError, OSError, RequestValidationError, ClientDisconnect):
        app.add_exception_handler(kind, refuse)
    app.include_router(_page_routes(workspace, pages))
    app.include_router(_task_routes(workspace, foreman))
    return app


def _page_routes(workspace: ServedFolder, pages: Pages) -> APIRouter:
    routes = APIRouter(default_response_class=HTMLResponse)
    assets = {
        path.name: path for folder in ASSETS for path in folder.iterdir() if path.suffix in _MEDIA_TYPES
    }
    routes.get("/")(pages.start)
    for page in (pages.traffic, pages.calibration, pages.run, pages.comparison):
        routes.get(f"/{page.__name__}")(page)

    @routes.get("/report")
    def report(path: str) -> Response:
        if not (file := workspace.path(f"{path}/{REPORT}")).is_file():
            return HTMLResponse(pages.missing_report(path))
        return HTMLResponse(file.read_bytes(), headers=REPORT_HEADERS)

    @routes.get("/assets/{name}")
    def asset(name: str) -> Response:
        if name not in assets:
            return Response(status_code=404)
        return FileResponse(assets[name], media_type=_MEDIA_TYPES[assets[name].suffix])

    return routes


def _task_routes(workspace: ServedFolder, foreman: Foreman) -> APIRouter:
    routes = APIRouter(prefix="/api")

    @routes.put("/file")
    async def upload(name: str, request: Request) -> dict[str, str]:
        stated_bytes = int(request.headers.get("content-length", 0))
        return {"path": await receive(workspace, name, stated_bytes, request.stream())}

    @routes.post("/tasks/{task}")
    def begin(task: str, arguments: Annotated[dict[str, Any], Body()]) -> dict[str, Any]:
        if task not in _ARGUMENTS:
            raise InputError(f"unknown task {task!r}; {suggest(task, _ARGUMENTS)}")
        return foreman.begin(task, validated(_ARGUMENTS[task], arguments, task).model_dump())

    @routes.get("/job")
    def job() -> dict[str, Any]:
        return foreman.job

    @routes.delete("/job")
    def cancel() -> dict[str, Any]:
        foreman.cancel()
        return foreman.job

    return routes


def _message_of(error: Exception) -> str:
    if isinstance(error, RequestValidationError):
        return "; ".join(f"{fault['loc'][-1]}: {fault['msg'].lower()}" for fault in error.errors())
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)
