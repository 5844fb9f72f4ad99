"""The HTTP routes."""

from starlette.requests import Request

from twin_api.replica.auth import Caller
from twin_api.twins.service import Service


def service(request: Request) -> Service:
    found: Service = request.app.state.service
    return found


def caller(request: Request) -> Caller:
    found: Caller = request.scope["caller"]
    return found
