"""The API's OpenAPI description, from its table of routes."""

from collections.abc import Sequence
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema
from typing_extensions import TypedDict

from metropace.service.http.api import PREFIX, Route

REFUSALS = {"401": "No token where one is needed, or an unknown one."}
REFUSALS_OF_CHANGES = {
    "400": "The request is malformed, or names something unknown.",
    "403": "The caller is a viewer, or the request came from another site's page.",
    "409": "This daemon is a standby.",
    "413": "The request is too large.",
}
PROBES = {"/healthz": "Whether cycles are finishing.", "/readyz": "Whether trains can be regulated now."}
# Clients are generated from the schemas' names, so these stay when a class is renamed or moved.
# Where two classes share a name, pydantic puts each one's module before it.
PUBLISHED_NAMES = {
    "ConsoleLine": "LineView",
    "ConsoleTrain": "TrainView",
    "metropace__service__http__status__RestrictionView": "metropace__service__status__RestrictionView",
}


class _PublishedSchemas(GenerateJsonSchema):
    def normalize_name(self, name: str) -> str:
        normal = super().normalize_name(name)
        return PUBLISHED_NAMES.get(normal, normal)


class Refusal(TypedDict):
    error: str


def description(routes: Sequence[Route]) -> dict[str, Any]:
    """Describe the routes and the probes. The types of each handler give its schemas."""
    kinds = {Refusal, *(each.answer for each in routes), *(each.request for each in routes if each.request)}
    found, definitions = TypeAdapter.json_schemas(
        [(kind, "validation", TypeAdapter(kind)) for kind in kinds],
        ref_template="#/components/schemas/{model}",
        schema_generator=_PublishedSchemas,
    )
    for schema in definitions["$defs"].values():
        schema["title"] = PUBLISHED_NAMES.get(schema["title"], schema["title"])

    def content(kind: Any) -> dict[str, Any]:
        return {"content": {"application/json": {"schema": found[kind, "validation"]}}}

    paths: dict[str, Any] = {}
    for route in routes:
        refusals = REFUSALS | (REFUSALS_OF_CHANGES if route.request else {})
        responses = {status: {"description": text, **content(Refusal)} for status, text in refusals.items()}
        operation = {
            "summary": route.summary,
            "responses": {"200": {"description": "Done.", **content(route.answer)}, **responses},
            "security": [{"token": []}] if route.request else [{"token": []}, {}],
        }
        body = {"requestBody": {"required": True, **content(route.request)}} if route.request else {}
        paths[PREFIX + route.path] = {"post" if route.request else "get": operation | body}
    answers = {"200": {"description": "Yes."}, "503": {"description": "No; the text says why."}}
    paths |= {path: {"get": {"summary": summary, "responses": answers}} for path, summary in PROBES.items()}
    return {
        "openapi": "3.1.0",
        "info": {"title": "metropace", "version": "1"},
        "paths": paths,
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
