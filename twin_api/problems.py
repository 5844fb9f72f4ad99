"""Every way the service says no: one error shape, a stable code and a remedy."""

from offloading.errors import RoadtwinError
from twin_api.answers import ProblemDocument

PROBLEMS: dict[str, tuple[int, str, str]] = {
    "malformed_json": (400, "The body is not JSON", "Send one JSON document in UTF-8."),
    "bad_request": (400, "The request cannot be read", "Compare it with the examples at /docs."),
    "unauthenticated": (401, "No valid token", "Send 'Authorization: Bearer TOKEN', from `roadtwin token`."),
    "forbidden": (403, "The token does not allow this", "Use a token for this twin, or an operator's."),
    "cross_site": (403, "Request from another site", "Call from this service's own pages, or from a program."),
    "unknown_host": (403, "Unknown host name", "Start the service with --allowed-host NAME, or set a secret."),
    "twin_not_found": (404, "No such twin", "Send it a first report, or PUT its profile."),
    "twin_not_hosted": (404, "This process hosts another twin", "Ask a service started without --twin."),
    "route_not_found": (404, "No such route", "See /docs for the routes."),
    "method_not_allowed": (405, "Wrong method for this route", "Use a method from the Allow header."),
    "body_timeout": (408, "The body did not arrive", "Send the whole body without pausing."),
    "no_task": (409, "Nothing to decide", "Send a task, or report a queue that lists its first tasks."),
    "battery_empty": (409, "The battery pays for no action", "Keep the task, and ask again once it is charged."),
    "no_option": (409, "The task has no option", "Keep the task, and ask again once a link leads to the cloud."),
    "no_shadow": (409, "No shadow policy", "Upload one with PUT /policy/shadow."),
    "nothing_to_roll_back": (409, "No promotion to undo", "Restart with --policy to change the first policy."),
    "unreadable_twin": (409, "The stored twin cannot be read", "Use the roadtwin that wrote it, or a later one."),
    "profile_changed": (412, "The profile has changed", "GET the twin again, and retry with its ETag."),
    "body_too_large": (413, "The body is too large", "Send less in one request."),
    "invalid_field": (422, "A field is wrong", "Correct the field; /docs has each one's type and range."),
    "invalid_policy": (422, "The policy cannot be used", "Export it again; the live policy has not changed."),
    "rate_limited": (429, "Too many requests for this twin", "Wait for Retry-After, and send less often."),
    "internal_error": (500, "The service failed", "Look for the X-Request-Id in the service's log."),
    "overloaded": (503, "The service is overloaded", "Act locally, and retry after Retry-After."),
    "store_full": (503, "Redis is full", "Delete twins, or raise maxmemory. Reads, deletions and exports still work."),
    "store_unavailable": (503, "Redis is not available", "Act locally, and retry after Retry-After."),
}


class Problem(RoadtwinError):
    """A refusal, raised inside the service and again by the client."""

    def __init__(self, document: ProblemDocument) -> None:
        super().__init__(f"{document.detail} ({document.status} {document.code}). {document.remedy}")
        self.document = document


def problem(code: str, detail: str, field: str | None = None) -> Problem:
    status, title, remedy = PROBLEMS[code]
    # A detail may quote the request, which may be long or hold lone surrogates.
    detail, field = (text and text[:500].encode(errors="replace").decode() for text in (detail, field))  # type: ignore[assignment]
    return Problem(ProblemDocument(f"urn:roadtwin:problem:{code}", title, status, code, detail, field, remedy))
