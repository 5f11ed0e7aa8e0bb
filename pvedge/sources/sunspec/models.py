"""Decodes a model's registers by its published definition.

pysunspec2's own decoder refuses a whole device if one model's length is not the published one. This one
takes the points that are there.
"""

import math
import struct
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import orjson
import sunspec2

_DEFINITIONS = Path(sunspec2.__file__).parent / "models" / "json"
# Each type's format, and the value that stands for "not implemented".
_TYPES = {
    "int16": (">h", -0x8000),
    "sunssf": (">h", -0x8000),
    "uint16": (">H", 0xFFFF),
    "enum16": (">H", 0xFFFF),
    "count": (">H", 0xFFFF),
    "float32": (">f", None),  # NaN
}
MAX_SCALE_FACTOR = 10

Points = dict[str, Any]  # by name; a point that is not implemented is absent
_Layout = list[dict[str, Any]]


@dataclass(frozen=True, slots=True)
class Definition:
    fixed: _Layout  # from the model's ID on
    repeated: _Layout  # empty if it has no repeating group

    @property
    def fixed_size(self) -> int:
        return _size(self.fixed)


@dataclass(frozen=True, slots=True)
class Model:
    points: Points
    groups: list[Points]


def _size(layout: _Layout) -> int:
    return sum(point["size"] for point in layout)


def is_published(model_id: int) -> bool:
    return (_DEFINITIONS / f"model_{model_id}.json").exists()


@cache
def definition(model_id: int) -> Definition:
    top = orjson.loads((_DEFINITIONS / f"model_{model_id}.json").read_bytes())["group"]
    repeated = [group for group in top.get("groups", ()) if "count" in group]
    return Definition(top["points"], repeated[0]["points"] if repeated else [])


def _unscaled(layout: _Layout, data: bytes) -> Points:
    points: Points = {}
    end = 0
    for point in layout:
        start, end = end, end + 2 * point["size"]
        if end > len(data):
            break
        if point["type"] == "string":
            text = data[start:end].split(b"\0")[0].decode(errors="replace")
            points[point["name"]] = "".join(filter(str.isprintable, text)).strip()
        elif point["type"] in _TYPES:
            form, not_implemented = _TYPES[point["type"]]
            [value] = struct.unpack(form, data[start:end])
            if value != not_implemented and math.isfinite(value):
                points[point["name"]] = value
    return points


def _scaled(layout: _Layout, data: bytes, factors: Points) -> Points:
    points = _unscaled(layout, data)
    for point in layout:
        if "sf" in point and (value := points.pop(point["name"], None)) is not None:
            factor = point["sf"] if isinstance(point["sf"], int) else factors.get(point["sf"])
            if factor is not None and abs(factor) <= MAX_SCALE_FACTOR:
                points[point["name"]] = value * 10.0**factor
    return points


def scale_factors(model_id: int, data: bytes) -> Points:
    points = _unscaled(definition(model_id).fixed, data)
    return {name: value for name, value in points.items() if name.endswith("_SF")}


def group_size(model_id: int, size: int, data: bytes) -> int:
    """In registers, for a model of `size` that begins with `data`. Some makers cut each group short."""
    model = definition(model_id)
    published, room = _size(model.repeated), size - model.fixed_size
    count = _unscaled(model.fixed, data).get("N", 0)
    is_cut_short = published and count and room > 0 and room % published and room % count == 0
    return room // count if is_cut_short else published


def decode(model_id: int, data: bytes) -> Model:
    """`data` is the whole model, from its ID on."""
    model, factors = definition(model_id), scale_factors(model_id, data)
    points = _scaled(model.fixed, data, factors)
    step = 2 * group_size(model_id, len(data) // 2, data)
    starts = range(2 * model.fixed_size, len(data), step) if step else range(0)
    groups = [_scaled(model.repeated, data[at : at + step], factors) for at in starts]
    return Model(points, groups[: points.get("N") or points.get("NPrt") or None])
