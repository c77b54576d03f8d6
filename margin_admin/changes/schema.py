"""The events in the OpenAPI schema: one shape for each resource, told apart by `type`."""

from typing import Any

from drf_spectacular.extensions import OpenApiSerializerFieldExtension
from drf_spectacular.openapi import AutoSchema
from drf_spectacular.plumbing import ResolvedComponent
from rest_framework import serializers

from margin_admin.changes.resources import RESOURCES, Resource


class EventField(serializers.DictField):
    """An event of any type."""


class EventSchema(OpenApiSerializerFieldExtension):
    target_class = EventField

    def map_serializer_field(self, auto_schema: AutoSchema, direction: Any) -> Any:
        shapes = []
        mapping = {}
        for resource in RESOURCES.values():
            name = resource.name.title().replace("_", "") + "Event"
            shapes.append(_component(auto_schema, name, _shape(auto_schema, resource)))
            mapping.update(dict.fromkeys(resource.types, shapes[-1]["$ref"]))
        union = {"oneOf": shapes, "discriminator": {"propertyName": "type", "mapping": mapping}}
        return _component(auto_schema, "Change", union)


def _shape(auto_schema: AutoSchema, resource: Resource) -> dict[str, Any]:
    meanings = "\n".join(f"* `{resource.name}.{verb}` - {words}" for verb, words in resource.verbs.items())
    shape: Any = type(resource.serializer)
    return event_shape(resource.types, meanings, auto_schema.resolve_serializer(shape(), "response").ref)


def event_shape(types: list[str], meanings: str, data: Any) -> dict[str, Any]:
    """Returns the schema of the events of these types, given that of their data."""
    properties = {
        "id": {"type": "integer", "format": "int64", "description": "Higher for each later event."},
        "type": {"type": "string", "enum": types, "description": meanings},
        "timestamp": {"type": "string", "format": "date-time"},
        "data": data,
    }
    return {"type": "object", "properties": properties, "required": list(properties)}


def _component(auto_schema: AutoSchema, name: str, schema: dict[str, Any]) -> Any:
    """Adds a named schema, and returns the reference to it."""
    component = ResolvedComponent(name, ResolvedComponent.SCHEMA, schema, name)
    auto_schema.registry.register_on_missing(component)
    return component.ref
