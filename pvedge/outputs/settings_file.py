"""Writes the settings file for `pvedge init` and the setup page, keeping its other settings and comments."""

import contextlib
import os
import shutil
import tempfile
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from pvedge.errors import UserError
from pvedge.settings import Settings, read_settings_text
from pvedge.sources.discovery.finding import Finding
from pvedge.storage.database import sync_path

SERVICE_GROUP = "pvedge"
_HEADER = "# Written by pvedge init. docs/settings.md lists every setting.\n\n"
_NOTIFY_HINT = """\
# Where messages go (docs/messages.md). Try it with: pvedge check --notify --config FILE
# notify = ["ntfys://ntfy.sh/a-long-topic-that-nobody-can-guess"]
"""
_LOCATION_HINT = """
# With the location, pvedge knows when the sun is up.
# [sites.home]
# latitude = 48.2
# longitude = 16.4
"""


def printable(text: str) -> str:
    """Names come from the broker. A control character could end a TOML comment or command a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def compose(path: Path, changes: dict[str, Any], findings: list[Finding]) -> str:
    """The file's new text. `changes` are settings by their dotted names, where None removes one."""
    is_new = not path.exists()
    start = _HEADER + ("" if "notify" in changes else _NOTIFY_HINT) if is_new else read_settings_text(path)
    try:
        document = tomlkit.parse(start)
        for dotted, value in changes.items():
            *parents, key = dotted.split(".")
            table: Any = document
            if value is None and not _has(document, [*parents, key]):
                continue
            for name in parents:
                table = table.setdefault(name, {})
            if value is None:
                table.pop(key, None)
            else:
                table[key] = value
    except (TOMLKitError, ValueError) as error:
        raise UserError(f"cannot add to {path}: {error}") from None
    hint = _LOCATION_HINT if is_new and "sites" not in document else ""
    tables = [_device_table(found) for found in findings]
    kept = tomlkit.dumps(document).rstrip("\n") + "\n"
    # A device that is left out is written as a comment, which an earlier run may have added already.
    return kept + hint + "".join(table for table in tables if table not in kept)


def _has(table: Any, keys: list[str]) -> bool:
    return not keys or (keys[0] in table and _has(table[keys[0]], keys[1:]))


def string_line(name: str, fields: dict[str, str]) -> str:
    return f"strings.{tomlkit.key(name).as_string()} = {_value(fields)}"


def _device_table(finding: Finding) -> str:
    table = dict(finding.table)
    table |= {f"fields.{field}": source for field, source in table.pop("fields", {}).items()}
    lines = [f"[devices.{tomlkit.key(finding.name).as_string()}]"]
    strings = table.pop("strings", {})
    lines += [f"{key} = {_value(value)}" for key, value in table.items() if value not in ({}, [])]
    lines += [string_line(name, fields) for name, fields in strings.items()]
    lines += [f"# {printable(remark)}" for remark in finding.remarks]
    comments = textwrap.wrap(printable(finding.description), 108)
    if finding.doubt:
        comments += [f"Left out: {finding.doubt}.", *lines]
        lines = []
    return "\n" + "".join(f"{line}\n" for line in [*(f"# {comment}" for comment in comments), *lines])


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(inner)}" for key, inner in value.items()) + " }"
    return tomlkit.item(value).as_string()


def write(path: Path, text: str, has_secrets: bool, load: Callable[[Path], Settings]) -> None:
    """Replace the file, but only if `load` accepts the new text."""
    path = path.resolve()
    with _replacing(path, text) as draft:
        try:
            load(draft)
        except UserError as error:
            raise UserError(f"{path} was not written, since the result is not valid: {error}") from None
        if path.exists():
            shutil.copymode(path, draft)
            with contextlib.suppress(PermissionError):
                os.chown(draft, path.stat().st_uid, path.stat().st_gid)
        if has_secrets and draft.stat().st_mode & 0o004:
            draft.chmod(0o600)
            with contextlib.suppress(LookupError, PermissionError):  # the service must still read it
                shutil.chown(draft, group=SERVICE_GROUP)
                draft.chmod(0o640)


def write_password(path: Path, password: str) -> None:
    with _replacing(path.resolve(), f"{password}\n") as draft:
        draft.chmod(0o600)


@contextlib.contextmanager
def _replacing(path: Path, text: str) -> Iterator[Path]:
    """Yields a draft with that text, which then replaces `path`. A power cut leaves one of the two whole."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        draft.write_text(text, encoding="utf-8")
        yield draft
        sync_path(draft)
        draft.replace(path)
        sync_path(path.parent)
