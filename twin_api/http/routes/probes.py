"""Probes, metrics and the dashboard's page."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from twin_api.answers import Health
from twin_api.http.bodies import answer
from twin_api.http.openapi import documented
from twin_api.http.routes import caller, service

DASHBOARD = Path(__file__).parents[2] / "dashboard"

router = APIRouter(tags=["operations"], default_response_class=Response)


@router.get("/healthz", **documented(Health))
async def alive() -> Response:
    """The process is running."""
    return answer(Health("alive"))


@router.get("/readyz", **documented(Health))
async def ready(request: Request) -> Response:
    """Redis takes writes, so twins can be served; 503 if not. In a cluster, one shard is enough."""
    return answer(Health("ready", await service(request).health.warnings()))


@router.get("/metrics", **documented("text/plain"))
async def metrics(request: Request) -> Response:
    """This replica's metrics, for Prometheus."""
    caller(request).require(write=False)
    return Response(generate_latest(service(request).metrics.registry), media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
async def dashboard() -> Response:
    policy = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    return FileResponse(
        DASHBOARD / "index.html", headers={"Content-Security-Policy": policy, "Cache-Control": "no-cache"}
    )
