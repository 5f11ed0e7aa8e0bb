"""The stored form depends on the table alone, and changes only with the format's version."""

import ast
import inspect
import json
import math
from dataclasses import dataclass, field, make_dataclass
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import pytest

from pvedge.forecast.day_books import DayBooks
from pvedge.models.dataset import COLUMNS
from pvedge.monitor.expect import history
from pvedge.storage import migrations, schema
from pvedge.storage.codec import Codec, attributes_by_key
from pvedge.storage.snapshot import changed_parts, restore
from tests.monitor.driver import KEY, plant, watch
from tests.storage.stored_keys import stored_keys


def test_the_stored_keys_are_those_of_this_format():
    """If this fails, undo the change to the keys, or add a format as docs/state.md says."""
    pinned = Path(__file__).parent / f"format_{migrations.VERSION}" / "keys.txt"
    assert stored_keys() == pinned.read_text().splitlines()


def test_rows_are_held_in_their_stored_order():
    assert tuple(attributes_by_key(schema.RUN_COLUMNS).values()) == COLUMNS
    places = {history.OWN: "{}", history.MODEL: "model_{}"}
    places |= {history.FIRST_SIBLING + n: f"{{}}_{n}" for n in range(history.SIBLINGS)}
    held = [places[n].format(name) for n in range(history.PLACES) for name in ("amount", "voltage")]
    assert ["second", *held] == list(attributes_by_key(schema.HISTORY_COLUMNS).values())


def test_every_older_format_has_a_migration_that_needs_nothing_of_the_monitor():
    assert sorted(migrations.MIGRATIONS) == list(range(1, migrations.VERSION))
    for migration in migrations.MIGRATIONS.values():
        nodes = ast.walk(ast.parse(Path(inspect.getfile(migration)).read_text()))
        imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
        assert imports and not [line for line in imports if "pvedge" in line]


class Mode(StrEnum):
    ON = "on"


class Point(NamedTuple):
    x: float


@dataclass(slots=True)
class Inner:
    level: float = 0.0


@dataclass(frozen=True)
class Outer:
    inner: Inner | None = None
    by_hour: dict[int, list[Inner]] = field(default_factory=dict)
    points: tuple[Point, ...] = ()
    mode: Mode = Mode.ON
    data: bytes = b""


TABLE = {Outer: "first=inner by_hour points mode data", Inner: "height=level", Point: "east=x"}
STATE = Outer(Inner(1.5), {7: [Inner(-math.inf)]}, (Point(math.inf),), Mode.ON, b"\xff\xfe")
STORED = (
    b'{"first":{"height":1.5},"by_hour":{"7":[{"height":-Infinity}]},'
    b'"points":[{"east":Infinity}],"mode":"on","data":"//4="}'
)


def test_the_table_names_the_keys():
    codec = Codec(Outer, TABLE)
    assert codec.dump(STATE) == STORED
    assert codec.load(STORED) == STATE


def test_renaming_a_class_and_a_field_changes_nothing_stored():
    renamed = make_dataclass("Renamed", [("altitude", float)], slots=True)
    old, new = {Inner: "height=level"}, {renamed: "height=altitude"}
    assert Codec(renamed, new).load(Codec(Inner, old).dump(Inner(2.0))) == renamed(2.0)
    assert stored_keys(new, {"part": renamed}) == stored_keys(old, {"part": Inner})
    assert stored_keys({renamed: "altitude"}, {"part": renamed}) != stored_keys(old, {"part": Inner})


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        (TABLE | {Inner: ""}, "Inner .* differ in .'level'"),
        (TABLE | {Inner: "height=level depth"}, "Inner .* differ in .'depth'"),
        (TABLE | {Inner: "height=level level"}, "stored twice"),
        ({Outer: TABLE[Outer], Point: "x"}, "Inner.* has no entry"),
        ({Outer: TABLE[Outer], Inner: "level"}, "Point.* has no entry"),
    ],
)
def test_a_table_must_store_every_field(table, complaint):
    with pytest.raises(TypeError, match=complaint):
        Codec(Outer, table)


@pytest.mark.parametrize(
    ("old", "new"),
    [(b'"height":1.5', b'"level":1.5'), (b"1.5", b'1.5,"level":1'), (b'"east"', b'"x"'), (b"1.5", b"null")],
)
def test_an_attributes_name_is_not_a_key_and_null_is_not_a_number(old, new):
    with pytest.raises(ValueError):
        Codec(Outer, TABLE).load(STORED.replace(old, new))


@pytest.fixture(scope="module")
def stored():
    monitor = watch(plant(days=0.4), "narx", narx={"hidden": 3}).monitor
    return {name: part for name, part in changed_parts(monitor, KEY).items() if part}


def objects(value):
    """Every JSON object in a value."""
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        yield from objects(item)


@pytest.mark.parametrize("name", ["live", "learned", "window"])
def test_an_unknown_or_missing_key_is_an_error_in_every_record(stored, name):
    codec, part = getattr(schema, name.upper()), json.loads(stored[name])
    key_sets = [attributes_by_key(entry).keys() for entry in schema.RECORDS.values()]
    records = [record for record in objects(part) if record.keys() in key_sets]
    assert len(records) > 2
    for record in records:
        record["unknown"] = 0
        with pytest.raises(ValueError, match="unknown"):
            codec.load(json.dumps(part))
        del record["unknown"]
        for key in list(record):
            value = record.pop(key)
            with pytest.raises(ValueError, match="required"):
                codec.load(json.dumps(part))
            record[key] = value
    assert codec.dump(codec.load(json.dumps(part))) == stored[name]


def test_a_migration_keeps_every_number():
    numbers = [math.inf, -math.inf, 0.1 + 0.2, 1744279200.123456, 5e-324, 2**60]
    upgraded = migrations.upgrade({"weather": json.dumps({"fields": {}, "numbers": numbers}).encode()})
    assert json.loads(upgraded["weather"])["numbers"] == numbers


@pytest.mark.parametrize("name", ["unknown", "run/999", "days"])
def test_a_part_that_nothing_reads_is_an_error(stored, name):
    monitor = watch().monitor
    with pytest.raises(ValueError, match=f"{name}' is unknown"):
        restore(monitor, KEY, stored | {name: b"1"})
    assert KEY not in monitor


def test_a_day_book_keeps_its_format(stored):
    slots, books, monitor = [0.0] * 48, DayBooks(), watch().monitor
    today = {"offset": 7200, "day": 20242, "time": 0, "watts": 0, "wh": slots, "usual": slots, "seen": 0}
    parts = stored | {"today": json.dumps(today).encode(), "days": bytes.fromhex("00209e46 0080bb45")}
    restore(monitor, KEY, parts, books)
    assert books.books[KEY].history(20242) == {20240: 6000}
    assert json.loads(changed_parts(monitor, KEY, books)["today"]) == today
    for damaged in ({"days": b"1234"}, {"today": json.dumps(today | {"wh": [0]}).encode()}):
        with pytest.raises(ValueError):
            restore(monitor, KEY, parts | damaged, books)
