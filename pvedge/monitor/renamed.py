"""For a stored field that was renamed."""

from typing import Any

from pydantic import AliasChoices, Field


def formerly(old_name: str, name: str) -> Any:
    return Field(validation_alias=AliasChoices(name, old_name))
