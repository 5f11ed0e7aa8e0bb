"""Settles how every file is to be read, before the first reading leaves."""

from collections.abc import Iterable
from datetime import tzinfo
from pathlib import Path

from pvedge.errors import UserError
from pvedge.readings import FIELDS, OUTPUT_FIELDS, WEATHER_FIELDS
from pvedge.settings.files import FileSettings
from pvedge.sources.files import name_columns
from pvedge.sources.files.batch import Batch, batches_of
from pvedge.sources.files.columns import NO_COLUMN, Spec, field_name_columns, guessed_columns, mapped_columns
from pvedge.sources.files.dates import parse_unambiguous
from pvedge.sources.files.layout import lay_out
from pvedge.sources.files.plan import Plan
from pvedge.sources.files.plausibility import checked
from pvedge.sources.files.row_index import Key, RowIndexer, Scan
from pvedge.sources.files.text import OnProgress
from pvedge.sources.files.time_columns import TimeColumns
from pvedge.sources.files.titles import VAGUE_PENALTY, title_unit
from pvedge.times import parse_zone
from pvedge.units import find_unit

ESSENTIAL_FIELDS = {"poa_global", "ghi"}, set(OUTPUT_FIELDS)  # one of each set is guessed in any file


def make_plans(
    paths: Iterable[Path],
    tables: list[FileSettings],
    zone: tzinfo | None,
    defaults: Key,
    on_progress: OnProgress | None,
) -> tuple[list[Plan], list[Batch]]:
    """The plans, and the batches that need none since they have no rows."""
    batches = batches_of(paths, tables)
    _check_map_is_used(batches)
    for batch in batches:
        if not batch.head:
            _check_is_empty(batch)
    filled = [batch for batch in batches if batch.head]
    if not filled and not all(batch.header.titles for batch in batches):
        raise batches[0].refuse("no time column, as the file is empty")
    plans = [_scanned(batch, zone, defaults, on_progress) for batch in filled]
    is_guessing = not _uses_field_names(plans)
    for plan in plans:
        _lay_out(plan, is_guessing)
        _find_strings_in_rows(plan, is_guessing)
    _check_map_has_effect(plans)
    _find_weather(plans)
    _check_overlaps(plans, is_guessing)
    return plans, [batch for batch in batches if batch not in filled]


def _check_map_is_used(batches: list[Batch]) -> None:
    """A pair may be meant for one file of several, but a pair that fits none is a mistake."""
    for key, text in dict.fromkeys(pair for batch in batches for pair in batch.settings.map.items()):
        tables = [batch.table for batch in batches if batch.settings.map.get(key) == text]
        specs = [(table, Spec.parse(text, table)) for table in tables]
        if text != NO_COLUMN and not any(spec.is_for_guess or t.columns(spec.title) for t, spec in specs):
            listings = " ".join(dict.fromkeys(table.listing() for table in tables))
            raise UserError(f"no file has the column {text!r} for {key}. {listings}")


def _check_map_has_effect(plans: list[Plan]) -> None:
    """Refuse a pair that needs a guessed column or string, as `p_ac=:kW` does, if none was found."""
    found = {
        key
        for plan in plans
        for string, fields in plan.layout.items()
        for field in fields
        for key in (field, f"{string}.{field}")
    }
    for plan in plans:
        for key, text in plan.batch.settings.map.items():
            if key in found or text == NO_COLUMN:
                continue
            if Spec.parse(text, plan.batch.table).is_for_guess:
                raise UserError(f"no column was found for {key}; name it, as in --map '{key}=COLUMN{text}'")
            if string := key.rpartition(".")[0]:
                raise UserError(
                    f"{key}: no string is called {string}; add --map '{string}.p_dc=COLUMN' or the like"
                )


def _check_is_empty(batch: Batch) -> None:
    def refuse(reason: str, message: str) -> None:
        raise UserError(f"{message}, and no row fits them. {batch.table.listing()}")

    for table in batch.tables:
        next(table.rows(refuse), None)


def _scanned(batch: Batch, zone: tzinfo | None, defaults: Key, on_progress: OnProgress | None) -> Plan:
    times = TimeColumns(batch)
    zone = parse_zone(batch.settings.timezone) if batch.settings.timezone else times.stated_zone or zone
    site_columns, string_columns = (name_columns.named_columns(batch, name) for name in ("site", "string"))
    indexer = RowIndexer(batch, times, zone, site_columns, string_columns)
    mapped = mapped_columns(batch)
    own = field_name_columns(batch, mapped)
    scans = [indexer.scan(table, batch.sample, on_progress) for table in batch.tables]
    if not any(scan.rows for scan in scans):
        text = " ".join(batch.head[0][column] for column in times.columns)
        raise batch.refuse(
            f"no row has a time from the year 2000 on; the first has {text!r:.60}. Name another column with "
            f"--map time=COLUMN, or give the format, as in {batch.flag('time_format', '%d/%m/%Y %H:%M')}"
        )
    plan = Plan(batch, indexer, scans, mapped, own, [], defaults)
    taken = plan.used | {column.index for column in own} | {column.index for _, column in mapped}
    # A sensor that is mapped in the weather's file is not to be overruled by a guess in the inverter's.
    specs = {name: Spec.parse(text, batch.table) for name, text in batch.settings.map.items()}
    settled = {name for name, spec in specs.items() if name in WEATHER_FIELDS and not spec.is_for_guess}
    plan.guessed = [column for column in guessed_columns(batch, taken) if column.field not in settled]
    return plan


def _uses_field_names(plans: list[Plan]) -> bool:
    """Whether the titles are pvedge's field names, or mapped to them. Other columns are then not read."""
    for plan in plans:
        table, columns = plan.batch.table, plan.indexer.times.columns
        named = table.find(plan.batch.settings.map.get("time", "time")) or table.find("time")
        if table.title_line != 1 or columns != named or not plan.named_fields:
            return False
        if not any(parse_unambiguous(row[columns[0]].strip()) for row in plan.batch.sample.rows):
            return False
    named_fields = {name for plan in plans for name in plan.named_fields}
    guessed_fields = {column.field for plan in plans for column in plan.guessed}
    return all(named_fields & essential or not guessed_fields & essential for essential in ESSENTIAL_FIELDS)


def _lay_out(plan: Plan, is_guessing: bool) -> None:
    batch = plan.batch
    amended = {
        name for name, text in batch.settings.map.items() if Spec.parse(text, batch.table).is_for_guess
    }
    guessed = [column for column in plan.guessed if is_guessing or column.field in amended]
    layout = lay_out(batch, plan.mapped, sorted([*plan.own, *guessed], key=lambda column: column.index))
    plan.layout = {name: kept for name, fields in layout.items() if (kept := checked(batch, name, fields))}
    if not plan.layout:
        units = [unit for unit, _ in map(title_unit, batch.header.titles, batch.header.units)]
        if find_unit("Wh") in units:
            batch.notes.append("Wh in each quarter of an hour are watts with --map 'p_ac=COLUMN*4'.")
        raise batch.refuse(
            f"no known field; name them with --map FIELD=COLUMN, where FIELD is one of {', '.join(FIELDS)}. "
            f"{' '.join(batch.notes)} {batch.table.listing()}"
        )
    for column in plan.guessed if not is_guessing else ():
        name = batch.table.name_of(column.index)
        if column.field not in plan.named_fields | amended and column.penalty < VAGUE_PENALTY:
            batch.notes.append(f"To read {name!r} too: {batch.flag(column.field, name)}")


def _find_strings_in_rows(plan: Plan, is_guessing: bool) -> None:
    batch, indexer = plan.batch, plan.indexer
    if indexer.string_columns or "string" in batch.settings.map or not plan.outputs:
        return
    free = [column for column in range(len(batch.header.titles)) if column not in plan.used]
    sites, indexer.string_columns = name_columns.guess_name_columns(batch, free, plan.scans)
    if sites or indexer.string_columns:
        indexer.site_columns = indexer.site_columns or sites
        plan.scans = [indexer.scan(table, None, None) for table in batch.tables]
    elif likely := name_columns.likely_names(batch, free, plan.scans, indexer.times.columns):
        flags = " or ".join(batch.flag("string", batch.table.name_of(column)) for column in likely[:4])
        batch.refuse_or_note(
            is_guessing,
            "the times repeat, as if the rows were of several strings. Name the column that tells them "
            f"apart, as in {flags}; if there is only one string, give {batch.flag('string', NO_COLUMN)}",
        )


def _find_weather(plans: list[Plan]) -> None:
    """A file with no output is its site's weather, unless it names strings: a station has an id too."""
    with_output = [plan for plan in plans if plan.outputs]
    strings = {key[1] for plan in with_output for scan in plan.scans for key in scan.keys}
    for plan in plans:
        if plan not in with_output:
            columns = plan.indexer.string_columns
            is_own = columns == plan.batch.table.find("string") or not with_output
            names_strings = any(key[1] in strings for scan in plan.scans for key in scan.keys)
            plan.is_weather = not columns or not (is_own or names_strings)


def _check_overlaps(plans: list[Plan], is_guessing: bool) -> None:
    """A file for each inverter, all with the same titles, would be shuffled into one string."""
    files = [(plan, scan) for plan in plans for scan in plan.scans if scan.rows > 1]
    running: list[tuple[Plan, Scan]] = []
    for plan, scan in sorted(files, key=lambda file: file[1].first):
        running = [file for file in running if file[1].last > scan.first]
        for other_plan, other in running:
            shared_s = min(scan.last, other.last) - scan.first
            if (
                2 * shared_s > max(scan.last - scan.first, other.last - other.first)
                and plan.outputs & other_plan.outputs
                and plan.strings(scan) & other_plan.strings(other)
                and not plan.batch.settings.string_name
            ):
                return plan.batch.refuse_or_note(
                    is_guessing,
                    f"{other.table.path.name} and {scan.table.path.name} cover the same times. If they are "
                    "of different strings, give --map 'string_name={file}', or for each set of files a "
                    "--map 'east*:string_name=east'; if they are of one, give --map string_name=NAME",
                )
        running.append((plan, scan))
