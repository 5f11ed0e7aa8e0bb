"""Decides how every file is to be read, before any reading is produced."""

import filecmp
from datetime import tzinfo

from pvedge.errors import UserError
from pvedge.monitor.clock import LONGEST_STEP_S
from pvedge.readings import FIELDS, OUTPUT_FIELDS, PRODUCTION_FIELDS, WEATHER_FIELDS, Key
from pvedge.settings.files import FileSettings
from pvedge.sources.files.fields.columns import (
    NO_COLUMN,
    Column,
    Spec,
    field_name_columns,
    guessed_columns,
    mapped_columns,
    specs_of,
)
from pvedge.sources.files.fields.layout import lay_out, without_total
from pvedge.sources.files.fields.plausibility import checked
from pvedge.sources.files.fields.titles import VAGUE_PENALTY
from pvedge.sources.files.planning import name_columns
from pvedge.sources.files.planning.energy import classified
from pvedge.sources.files.planning.left_out import left_out
from pvedge.sources.files.planning.pivot import long_table, pivoted
from pvedge.sources.files.planning.plan import Plan
from pvedge.sources.files.planning.sensors import choose_sensors
from pvedge.sources.files.planning.unused_inputs import drop_unused_inputs
from pvedge.sources.files.tables.batch import Batch, batches_of
from pvedge.sources.files.tables.containers import Source
from pvedge.sources.files.tables.dates import parse_unambiguous
from pvedge.sources.files.tables.row_index import RowIndexer, Scan
from pvedge.sources.files.tables.table import OnReject
from pvedge.sources.files.tables.text import NoReadings, OnProgress, passing_over
from pvedge.sources.files.tables.time_columns import TimeColumns
from pvedge.times import parse_zone

MOST_REFUSALS = 5  # shown, if no file in a folder can be read
ESSENTIAL_FIELDS = {"poa_global", "ghi"}, set(OUTPUT_FIELDS)  # each is guessed if no title names it


def make_plans(
    sources: list[Source],
    tables: list[FileSettings],
    zone: tzinfo | None,
    defaults: Key,
    on_reject: OnReject,
    on_progress: OnProgress | None,
    passed_over: list[NoReadings],
) -> tuple[list[Plan], list[Batch]]:
    """The plans, and the batches that have no rows."""
    batches = batches_of(sources, tables, passed_over)
    scanned, empty = [], []
    for batch in batches:
        with passing_over(batch.is_optional, passed_over):
            if batch.head:
                scanned.append(_pivoted(_scanned(batch, zone, defaults, on_progress), on_reject))
            else:
                _check_is_empty(batch)
                empty.append(batch)
    if not scanned and not passed_over and not all(batch.header.titles for batch in batches):
        raise batches[0].refuse("no time column, as the file is empty")
    _check_map_is_used([plan.batch for plan in scanned] + empty)
    is_guessing = not _uses_field_names(scanned)
    for plan in scanned:
        plan.is_guessing = is_guessing
        name_columns.find_devices_in_rows(plan)
    _choose_outputs(scanned)
    plans = []
    for plan in scanned:
        with passing_over(plan.batch.is_optional, passed_over):
            _lay_out(plan)
            _check_energy_step(plan)
            plans.append(plan)
    if passed_over and not any(plan.outputs for plan in plans):
        raise NoReadings("\n".join(map(str, passed_over[-MOST_REFUSALS:])))
    _check_map_has_effect(plans)
    for plan in plans:
        drop_unused_inputs(plan)
    _find_weather(plans)
    _check_overlaps(plans, is_guessing)
    choose_sensors(plans)
    return plans, empty


def _check_map_is_used(batches: list[Batch]) -> None:
    """Refuses a `--map` pair whose column is in none of the files. It need not be in all of them."""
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
        raise NoReadings(f"{message}, and no row fits them. {batch.table.listing()}")

    if not batch.table.has_readable_titles:
        raise batch.refuse(batch.table.listing(), NoReadings)
    for table in batch.tables:
        next(table.rows(refuse), None)


def _scanned(batch: Batch, zone: tzinfo | None, defaults: Key, on_progress: OnProgress | None) -> Plan:
    times = TimeColumns(batch)
    zone = parse_zone(batch.settings.timezone) if batch.settings.timezone else times.stated_zone or zone
    site_columns, string_columns = (name_columns.named_columns(batch, name) for name in ("site", "string"))
    indexer = RowIndexer(batch, times, zone, site_columns, string_columns)
    mapped = mapped_columns(batch)
    standard = field_name_columns(batch, mapped)
    scans = [indexer.scan(table, batch.sample, on_progress) for table in batch.tables]
    if not any(scan.rows for scan in scans):
        text = " ".join(batch.head[0][column] for column in times.columns)
        raise batch.refuse(
            f"no row has a time from the year 2000 on; the first has {text!r:.60}. Name another column with "
            f"--map time=COLUMN, or give the format, as in {batch.flag('time_format', '%d/%m/%Y %H:%M')}",
            NoReadings,
        )
    plan = Plan(batch, indexer, scans, mapped, standard, [], defaults)
    taken = plan.used | {column.index for column in plan.named}
    # A sensor that is mapped in the weather file must not be overruled by a guess in the inverter's file.
    given = {key for key, spec in specs_of(batch).items() if key in WEATHER_FIELDS and not spec.is_for_guess}
    plan.guessed = [column for column in guessed_columns(batch, taken) if column.field not in given]
    cleaned = batch.without_log_lines({column.index for column in plan.named + plan.guessed})
    return _scanned(cleaned, zone, defaults, None) if cleaned else plan


def _pivoted(plan: Plan, on_reject: OnReject) -> Plan:
    """The plan of the pivoted table, if this one has no known field and holds one value a row."""
    if plan.named_fields or plan.guessed or not (columns := long_table(plan.indexer)):
        return plan
    batch = pivoted(plan.indexer, plan.scans, columns, on_reject)
    wide = _scanned(batch, plan.indexer.zone, plan.defaults, None)
    # Household appliances report an active power too, but theirs does not follow the sun.
    wide.guessed = [
        column
        for column in wide.guessed
        if not (column.field == "p_ac" and column.is_certain and column.label)
        or wide.follows_sun(column.index) is not False
    ]
    return wide


def _choose_outputs(plans: list[Plan]) -> None:
    """Current and power come first, then a power of unknown origin that follows the sun, and last energy."""

    def has_output(plan: Plan, columns: list[Column]) -> bool:
        return bool((plan.named_fields | {column.field for column in columns}) & set(PRODUCTION_FIELDS))

    def sun_shaped(plan: Plan) -> list[Column]:
        return [c for c in plan.guessed if c.needs_shape and not c.energy and plan.follows_sun(c.index)]

    def energies(plan: Plan) -> list[Column]:
        found = [column for column in plan.guessed if column.energy]
        return classified(plan, [column for column in found if not column.needs_shape] or found)

    chosen = {plan: [column for column in plan.guessed if column.is_certain] for plan in plans}
    for fallback in (sun_shaped, energies):
        if not any(has_output(plan, columns) for plan, columns in chosen.items()):
            chosen = {
                plan: columns + without_total(plan.batch, fallback(plan)) for plan, columns in chosen.items()
            }
    for plan, columns in chosen.items():
        plan.guessed = columns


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


def _lay_out(plan: Plan) -> None:
    batch, is_guessing = plan.batch, plan.is_guessing
    amended = {key for key, spec in specs_of(batch).items() if spec.is_for_guess}
    guessed = [column for column in plan.guessed if is_guessing or column.field in amended]
    layout = lay_out(batch, plan.mapped, sorted([*plan.standard, *guessed], key=lambda column: column.index))
    plan.layout = {name: kept for name, fields in layout.items() if (kept := checked(batch, name, fields))}
    for fields in plan.layout.values():  # `p_ac=:kWh` may have turned a guessed column into energy
        unclassified = [column for column in fields.values() if column.energy == "unknown"]
        fields |= {column.field: column for column in classified(plan, unclassified)}
    if not plan.layout:
        hints = "".join(f"{hint}\n" for hint in left_out(plan, has_light=False, has_output=False))
        raise batch.refuse(
            f"no known field. {hints}Name them with "
            f"--map FIELD=COLUMN, where FIELD is one of {', '.join(FIELDS)}. "
            f"{' '.join(batch.notes)} {batch.table.listing()}",
            NoReadings,
        )
    for column in plan.guessed if not is_guessing else ():
        name = batch.table.name_of(column.index)
        if column.field not in plan.named_fields | amended and column.penalty < VAGUE_PENALTY:
            batch.notes.append(f"To read {name!r} too: {batch.flag(column.field, name)}")


def _check_energy_step(plan: Plan) -> None:
    if any(column.energy for column in plan.columns) and not 0 < plan.step <= 1.5 * LONGEST_STEP_S:
        rows = f"rows {plan.step / 3600:.3g} hours apart" if plan.step else "one row"
        raise plan.batch.refuse(f"it has energy in {rows}; export it by the hour or finer", NoReadings)


def _find_weather(plans: list[Plan]) -> None:
    """A file with no output is its site's weather, unless its rows name strings and not weather stations."""
    with_output = [plan for plan in plans if plan.outputs]
    strings = {string for plan in with_output for _, string in plan.keys}
    for plan in plans:
        if plan not in with_output:
            columns = plan.indexer.string_columns
            is_own = columns == plan.batch.table.find("string") or not with_output
            names_strings = any(string in strings for _, string in plan.keys)
            if not columns or not (is_own or names_strings):
                plan.weather_keys = plan.keys


def _check_overlaps(plans: list[Plan], is_guessing: bool) -> None:
    """Catches one file for each inverter, all with the same titles, which would be merged into one string."""
    files = [(plan, scan) for plan in plans for scan in plan.scans if scan.rows > 1]
    running: list[tuple[Plan, Scan]] = []
    for plan, scan in sorted(files, key=lambda file: file[1].first):
        running = [file for file in running if file[1].last > scan.first]
        for other_plan, other in running:
            if (
                scan.overlaps(other)
                and plan.outputs & other_plan.outputs
                and plan.strings(scan).keys() & other_plan.strings(other).keys()
                and not plan.batch.settings.string_name
            ):
                name, other_name = scan.table.path.name, other.table.path.name
                if filecmp.cmp(scan.table.source.file, other.table.source.file, shallow=False):
                    plan.batch.warnings.append(f"{name} is a copy of {other_name}.")
                    continue
                return plan.batch.refuse_or_note(
                    is_guessing,
                    f"{other_name} and {name} cover the same times. If they are "
                    "of different strings, give --map 'string_name={file}', or for each set of files a "
                    "--map 'east*:string_name=east'; if they are of one, give --map string_name=NAME",
                )
        running.append((plan, scan))
