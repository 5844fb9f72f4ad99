"""The HTTP routes."""

from typing import Annotated

from fastapi import Query
from starlette.requests import Request

from twin_api.replica.auth import Caller
from twin_api.twins.service import Service

Explain = Annotated[bool, Query(description="List every option, with its estimate or why it was ruled out.")]


def service(request: Request) -> Service:
    found: Service = request.app.state.service
    return found


def caller(request: Request) -> Caller:
    found: Caller = request.scope["caller"]
    return found
