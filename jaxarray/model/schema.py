"""The JSON Schema of a spec, from its classes."""

from typing import Any

from jaxarray.model import spec
from jaxarray.model.fields import SpecTable
from jaxarray.model.spec import Spec

_CHOICES = ("anyOf", "prefixItems")


def _as_written(schema: Any) -> Any:
    """A part of the schema with the short form that a spec allows: a lone item where a list of any length is due."""
    if not isinstance(schema, dict):
        return schema
    converted: dict[str, Any] = {
        key: list(map(_as_written, value)) if key in _CHOICES else value for key, value in schema.items()
    }
    for key in ("properties", "$defs"):
        if key in converted:
            converted[key] = {name: _as_written(value) for name, value in converted[key].items()}
    if converted.get("type") == "array" and "items" in converted:
        items = _as_written(converted.pop("items"))
        rest = {key: value for key, value in converted.items() if key != "type"}
        return rest | {"anyOf": [{"type": "array", "items": items}, items]}
    return converted


def spec_schema() -> dict[str, Any]:
    """It checks keys, types and words. What depends on several keys is left to `Spec.parse`."""
    for table in vars(spec).values():  # tables are built on first use, and a default must be built to be written out
        if isinstance(table, type) and issubclass(table, SpecTable):
            table.model_rebuild()
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | _as_written(Spec.model_json_schema())
