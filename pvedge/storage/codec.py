"""Converts state objects to JSON and back, by a table of stored keys. `schema.py` has the table."""

import dataclasses
from collections.abc import Mapping
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Generic, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import Base64Bytes, BaseModel, TypeAdapter
from pydantic_core import CoreConfig, CoreSchema, SchemaSerializer, SchemaValidator
from pydantic_core import core_schema as core

Table = Mapping[type, str]
T = TypeVar("T")

# The default writes infinity and NaN as null, which could not be read back as a number.
_CONFIG = CoreConfig(ser_json_inf_nan="constants")


class Codec(Generic[T]):
    def __init__(self, root: type[T], table: Table) -> None:
        """Raises TypeError unless the table stores every field of `root`, and of all that it holds."""
        self.root = root
        schema = _schema(root, table)
        self._validator = SchemaValidator(schema, _CONFIG)
        self._serializer = SchemaSerializer(schema, _CONFIG)

    def dump(self, state: T) -> bytes:
        return self._serializer.to_json(state, by_alias=True)

    def load(self, data: bytes) -> T:
        """Raises ValueError if a key is missing or unknown, or a value has the wrong type."""
        return self._validator.validate_json(data)


def attributes_by_key(entry: str) -> dict[str, str]:
    """An entry is a list of `key=attribute`. A bare word is both."""
    return {word.partition("=")[0]: word.rpartition("=")[2] for word in entry.split()}


def _schema(hint: Any, table: Table) -> CoreSchema:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is None and hint in table:
        return _record(hint, table)
    if origin in (Union, UnionType) and len(arguments) == 2 and arguments[1] is NoneType:
        return core.nullable_schema(_schema(arguments[0], table))
    if origin is list:
        return core.list_schema(_schema(arguments[0], table))
    if origin is dict:
        return core.dict_schema(_schema(arguments[0], table), _schema(arguments[1], table))
    if origin is tuple:
        items = [_schema(item, table) for item in arguments if item is not ...]
        return core.tuple_schema(items, variadic_item_index=0 if ... in arguments else None)
    if origin is Annotated:
        _schema(arguments[0], {})  # a constraint is left to pydantic, so no record may be inside it
    elif not (origin is Literal or hint in (float, int, bool, str, bytes) or _is_subclass(hint, Enum)):
        raise TypeError(f"{hint} has no entry in the table of stored records")
    return _value(Base64Bytes if hint is bytes else hint)


@cache
def _value(hint: Any) -> CoreSchema:
    return TypeAdapter(hint).core_schema


def _is_subclass(hint: Any, base: type) -> bool:
    return isinstance(hint, type) and issubclass(hint, base)


def _field_names(record: Any) -> list[str]:
    if dataclasses.is_dataclass(record):
        return [field.name for field in dataclasses.fields(record)]
    return list(record.model_fields if _is_subclass(record, BaseModel) else record._fields)


def _record(record: type, table: Table) -> CoreSchema:
    attributes, names = attributes_by_key(table[record]), _field_names(record)
    if sorted(attributes.values()) != sorted(names):
        wrong = sorted(set(attributes.values()) ^ set(names)) or "a field that is stored twice"
        raise TypeError(f"{record.__name__} and its entry in the table of stored records differ in {wrong}")
    hints = get_type_hints(record, include_extras=True)
    schemas = {key: _schema(hints[name], table) for key, name in attributes.items()}
    if dataclasses.is_dataclass(record):
        fields = [
            core.dataclass_field(name, schemas[key], validation_alias=key, serialization_alias=key)
            for key, name in attributes.items()
        ]
        return core.dataclass_schema(
            record,
            core.dataclass_args_schema(record.__name__, fields, extra_behavior="forbid"),
            list(attributes.values()),
            post_init=hasattr(record, "__post_init__"),
            slots=hasattr(record, "__slots__"),
            config=_CONFIG,
        )
    # A pydantic model or a named tuple goes through a dict, which is slower.
    plain = core.typed_dict_schema(
        {key: core.typed_dict_field(schema) for key, schema in schemas.items()},
        extra_behavior="forbid",
        config=_CONFIG,
    )
    return core.no_info_after_validator_function(
        lambda stored: record(**{attributes[key]: value for key, value in stored.items()}),
        plain,
        serialization=core.plain_serializer_function_ser_schema(
            lambda state: {key: getattr(state, name) for key, name in attributes.items()}, return_schema=plain
        ),
    )
