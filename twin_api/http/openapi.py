"""The OpenAPI document. The routes read and write msgspec structs, so their schemas are added here."""

from collections.abc import Mapping
from typing import Any

import msgspec
from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from offloading.model.profile import Profile
from twin_api.answers import ProblemDocument
from twin_api.twins.digest import Digest

_REFERENCE = "#/components/schemas/{name}"
_described: set[type] = {ProblemDocument, Digest}

TELEMETRY = {
    "time_s": 8.2,
    "location": {"x_m": 112.0, "y_m": 0.0, "speed_mps": 10.0, "heading_deg": 90.0},
    "rsu": {"id": "rsu-2", "x_m": 125.0, "y_m": 0.0, "radius_m": 25.0, "uplink_mbps": 120.0, "capacity_ghz": 30.0},
    "base_station": {"id": "bs-0", "uplink_mbps": 60.0},
}
TASK = {"id": "t-41", "size_mb": 1.2, "gigacycles": 5.0, "deadline_s": 4.0}
ROUTE = [{"in_s": 0.0, "x_m": 112.0, "y_m": 0.0}, {"in_s": 60.0, "x_m": 712.0, "y_m": 0.0}]
PROFILE = {"cpu_ghz": 12.0, "weights": {"delay": 0.6, "energy": 0.2, "rent": 0.2}}


def _reference(kind: type) -> dict[str, str]:
    _described.add(kind)
    return {"$ref": _REFERENCE.format(name=kind.__name__)}


def documented(
    gives: type | str | None,
    takes: type | str | None = None,
    example: Any = None,
    *,
    optional: bool = False,
    creates: bool = False,
) -> dict[str, Any]:
    """Keyword arguments for a route. A body is given as the class of its JSON, or as a media type."""

    def content(kind: type | str, **more: Any) -> Mapping[str, Any]:
        if isinstance(kind, str):
            binary = {"format": "binary"} if kind == "application/octet-stream" else {}
            return {kind: {"schema": {"type": "string", **binary}, **more}}
        return {"application/json": {"schema": _reference(kind), **more}}

    refusal = {
        "description": "Refused",
        "content": {"application/problem+json": {"schema": _reference(ProblemDocument)}},
    }
    responses: dict[int | str, Any] = {"default": refusal}
    responses[200 if gives else 204] = {"description": "Done", **({"content": content(gives)} if gives else {})}
    if creates:
        responses[201] = responses[200] | {"description": "Created"}
    extra = {}
    if takes:
        examples = {} if example is None else {"example": example}
        extra["requestBody"] = {"required": not optional, "content": content(takes, **examples)}
    return {"responses": responses, "openapi_extra": extra, "status_code": 200 if gives else 204}


def document(app: FastAPI) -> dict[str, Any]:
    schema = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    structs = sorted(_described - {Profile}, key=lambda kind: kind.__name__)
    schemas = msgspec.json.schema_components(structs, ref_template=_REFERENCE)[1]
    schemas["Task"]["required"] = ["size_mb"]
    del schemas["Task"]["properties"]["size_mb"]["default"]
    profile = Profile.model_json_schema(ref_template=_REFERENCE.format(name="{model}"))
    schemas |= profile.pop("$defs") | {"Profile": profile}
    token = {"type": "http", "scheme": "bearer", "bearerFormat": "JWT", "description": "Needed if a secret is set."}
    return schema | {
        "components": {"schemas": schemas, "securitySchemes": {"token": token}},
        "security": [{}, {"token": []}],
    }
