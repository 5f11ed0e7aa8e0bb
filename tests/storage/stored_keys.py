"""Lists every stored key with its type, and no name of a class or an attribute.

To pin a new format N:  python -m tests.storage.stored_keys > tests/storage/format_N/keys.txt
"""

from enum import Enum
from types import NoneType
from typing import Annotated, Literal, get_args, get_origin, get_type_hints

from pvedge.storage import schema
from pvedge.storage.codec import Codec, attributes_by_key

PARTS = {name.lower(): codec.root for name, codec in vars(schema).items() if isinstance(codec, Codec)}


def stored_keys(table=schema.RECORDS, parts=PARTS):
    """One line for each JSON object, by its path, and one for each kind of rows."""
    lines = []

    def describe(hint, path):
        origin, arguments = get_origin(hint), get_args(hint)
        if hint in table:
            hints, keys = get_type_hints(hint), sorted(attributes_by_key(table[hint]).items())
            lines.append(f"{path}: " + " ".join(f"{k}={describe(hints[a], f'{path}.{k}')}" for k, a in keys))
            return "object"
        if origin is Annotated:
            return describe(arguments[0], path)
        if origin is Literal or (isinstance(hint, type) and issubclass(hint, Enum)):
            return "|".join(sorted(map(repr, arguments or [member.value for member in hint])))
        if origin in (list, dict, tuple):
            return f"{origin.__name__}[{','.join(describe(item, path) for item in arguments)}]"
        if origin:
            return "|".join(describe(item, path) for item in arguments)
        return {NoneType: "null", ...: "..."}.get(hint) or hint.__name__

    for name, root in parts.items():
        describe(root, name)
    for name, columns in vars(schema).items():
        if name.endswith("_COLUMNS"):
            lines.append(
                f"{name.removesuffix('_COLUMNS').lower()} rows: {' '.join(attributes_by_key(columns))}"
            )
    return sorted(lines)


if __name__ == "__main__":
    print("\n".join(stored_keys()))
