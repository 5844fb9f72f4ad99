"""The ASGI application."""

from functools import cache, partial
from importlib.metadata import version

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from twin_api.http import openapi
from twin_api.http.bodies import refusal
from twin_api.http.guard import Guard
from twin_api.http.routes import fleet, one_twin, policy, probes, streets
from twin_api.http.shortcuts import Shortcuts
from twin_api.problems import Problem, problem
from twin_api.twins.service import Service

_DESCRIPTION = """Each vehicle has a twin that holds its state and says where its tasks should run.

The examples work as they stand; the first report creates the twin that the others use.
Units are seconds, joules, MB, Mbit/s and GHz."""


def create_app(service: Service) -> ASGIApp:
    app = FastAPIOffline(
        title="roadtwin",
        version=version("roadtwin"),
        description=_DESCRIPTION,
        lifespan=lambda _: service.running(),
        redoc_url=None,
        static_url="/docs-assets",
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    app.state.service = service
    for routes in (one_twin, fleet, policy, probes, streets):
        app.include_router(routes.router)
    app.mount("/dashboard", StaticFiles(directory=probes.DASHBOARD))
    guard = Guard(service.settings, service.metrics)
    app.add_middleware(lambda inner: partial(guard, inner))
    for kind in (HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _as_problem)
    app.openapi = cache(partial(openapi.document, app))  # type: ignore[method-assign]
    return Shortcuts(app, guard)


async def _as_problem(request: Request, error: Exception) -> Response:
    """The framework's own refusals, in the service's one shape. Ours are answered by the guard."""
    refused: Problem
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        refused = problem("invalid_field", f"{fault['loc'][-1]}: {fault['msg']}", str(fault["loc"][-1]))
    else:
        code = {404: "route_not_found", 405: "method_not_allowed"}.get(getattr(error, "status_code", 0), "bad_request")
        refused = problem(code, f"Cannot {request.method} {request.scope['path']}")
    request.scope["problem"] = refused.document.code
    return refusal(refused, getattr(error, "headers", None))
