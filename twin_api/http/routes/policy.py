"""Rolling a policy out, and back."""

from fastapi import APIRouter, Request, Response

from twin_api.answers import PolicyStatus
from twin_api.http.bodies import MAX_POLICY_BYTES, answer, body
from twin_api.http.openapi import documented
from twin_api.http.routes import caller, service
from twin_api.twins.rollout import Rollout

router = APIRouter(prefix="/policy", tags=["policy"], default_response_class=Response)


def _managed(request: Request) -> Rollout:
    caller(request).require(write=True)
    return service(request).rollout


@router.get("", **documented(PolicyStatus))
async def read_policy(request: Request) -> Response:
    """The policy that this replica serves, and how the shadow policy compares with it."""
    caller(request).require(write=False)
    return answer(service(request).rollout.status())


@router.put("/shadow", **documented(PolicyStatus, "application/octet-stream"))
async def upload_shadow(request: Request) -> Response:
    """Upload a policy file, such as offloading/policies/weights/a3cl.onnx. Its decisions are counted, not acted on."""
    return answer(await _managed(request).upload(await body(request, MAX_POLICY_BYTES)))


@router.post("/promote", **documented(PolicyStatus))
async def promote(request: Request) -> Response:
    """Make the uploaded shadow policy the live one. Other replicas follow within a second."""
    return answer(await _managed(request).promote())


@router.post("/rollback", **documented(PolicyStatus))
async def roll_back(request: Request) -> Response:
    """Undo the last promotion."""
    return answer(await _managed(request).roll_back())


@router.delete("/shadow", **documented(PolicyStatus))
async def remove_shadow(request: Request) -> Response:
    """Stop running the shadow policy."""
    return answer(await _managed(request).remove_shadow())
