"""Reads the path and the factor out of a Home Assistant value template. A template is parsed, never run."""

import math
from functools import lru_cache
from typing import NamedTuple

from jinja2 import Environment, TemplateSyntaxError, nodes

MAX_LENGTH = 500
# Filters that change a number by rounding at most.
_NEUTRAL_FILTERS = frozenset({"float", "int", "round", "default", "d", "is_defined", "trim", "string"})


class Extraction(NamedTuple):
    steps: tuple[str, ...] = ()  # empty if the payload is the value
    scale: float = 1.0
    absolute: bool = False


@lru_cache(maxsize=10_000)  # a house has thousands, and is searched again every few seconds
def parse_template(text: str) -> Extraction | None:
    """None unless the template takes one value from the payload, and at most scales it."""
    if not text.strip():
        return Extraction()
    if len(text) > MAX_LENGTH:
        return None
    try:
        found = _one_of(Environment().parse(text).body)
    except (TemplateSyntaxError, ValueError, OverflowError, RecursionError):
        return None
    if found is None or not found.scale or not math.isfinite(found.scale):
        return None
    return found if all(step.isprintable() and "{" not in step for step in found.steps) else None


def _one_of(branches: list[nodes.Node]) -> Extraction | None:
    """The value that all branches take. A branch that ignores the payload is a fallback, and is skipped."""
    found = {_extraction(branch) for branch in branches if _uses_payload(branch)}
    return found.pop() if len(found) == 1 else None


def _uses_payload(node: nodes.Node) -> bool:
    names = [node] if isinstance(node, nodes.Name) else node.find_all(nodes.Name)
    return any(name.name in ("value", "value_json") for name in names)


def _extraction(node: nodes.Node | None) -> Extraction | None:
    match node:
        case nodes.Name(name="value" | "value_json"):
            return Extraction()
        case nodes.Output():
            return _one_of(list(node.nodes))
        case nodes.If():
            return _one_of([*node.body, *node.elif_, *node.else_])
        case nodes.CondExpr():
            return _one_of([branch for branch in (node.expr1, node.expr2) if branch])
        case (
            nodes.Call(node=nodes.Getattr(attr="get", node=parent), args=[nodes.Const(value=key), *_])
            | nodes.Getitem(node=parent, arg=nodes.Const(value=key))
            | nodes.Getattr(node=parent, attr=key)
        ):
            found = _extraction(parent)
            return found and found._replace(steps=(*found.steps, str(key)))
        case nodes.Call(node=nodes.Name(name="float" | "int"), args=[inner, *_]):
            return _extraction(inner)
        case nodes.Filter(name="abs"):
            found = _extraction(node.node)
            return found and found._replace(absolute=True)
        case nodes.Filter(name="multiply", args=[factor, *_]):
            return _scaled(node.node, _constant(factor))
        case nodes.Filter() if node.name in _NEUTRAL_FILTERS:
            return _extraction(node.node)
        case nodes.Neg():
            return _scaled(node.node, -1)
        case nodes.Mul():
            return _scaled(node.left, _constant(node.right)) or _scaled(node.right, _constant(node.left))
        case nodes.Div() if divisor := _constant(node.right):
            return _scaled(node.left, 1 / divisor)
    return None


def _scaled(node: nodes.Node | None, factor: float | None) -> Extraction | None:
    found = _extraction(node) if factor else None
    return found._replace(scale=found.scale * factor) if found and factor else None


def _constant(node: nodes.Node | None) -> float | None:
    match node:
        case nodes.Const(value=int() | float() as number):
            return float(number)
        case nodes.Neg() if positive := _constant(node.node):
            return -positive
        case nodes.Filter(name="float" | "round"):  # in `x / 10 | round(1)` the filter binds to the 10
            return _constant(node.node)
    return None
