"""Who may use a worker: the twin service's rules on tokens, host names and other sites' pages."""

from starlette.requests import Request

from onboard.worker.app import PROBES, Gate
from onboard.worker.refusal import Refusal
from twin_api import Problem
from twin_api.replica.auth import authenticate, is_own_name


def gate(secret: str | None, allowed_hosts: tuple[str, ...] = ()) -> Gate:
    def with_secret(request: Request) -> None:
        if request.scope["path"] in PROBES:
            return
        try:
            role = authenticate(secret or "", request.headers.get("authorization", "")).role
        except Problem as refusal:
            raise Refusal(401, f"{refusal.document.detail}. {refusal.document.remedy}") from None
        if role == "viewer" and request.method == "POST":
            raise Refusal(403, "A viewer's token only reads")
        if role == "vehicle" and request.scope["path"] == "/metrics":
            raise Refusal(403, "The metrics need a viewer's or an operator's token")

    def without_secret(request: Request) -> None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not is_own_name(host.encode("latin-1"), allowed_hosts):
            raise Refusal(403, f"This worker does not answer to {host}. Pass --allowed-host NAME, or set a secret")
        if origin is not None and origin.partition("://")[2] != host and request.method == "POST":
            raise Refusal(403, f"A page at {origin} may not call functions here")

    return with_secret if secret else without_secret
