"""Finds the inputs and devices with no output. Portals export the same columns for every device."""

from pvedge.readings import OUTPUT_FIELDS, WEATHER_FIELDS, Key
from pvedge.sources.files.planning.plan import Plan

NOISE = {"v_dc": 5.0, "i_dc": 0.1, "p_dc": 1.0, "p_ac": 1.0}  # what an unconnected input may read


def drop_unused_inputs(plan: Plan) -> None:
    """An input is unused if it never has a voltage or a current, while another of its device has.

    A dead string still has a voltage, so it stays. A device with no output at all is a weather sensor.
    """
    outputs = [(part, c) for part, f in plan.layout.items() for n, c in f.items() if n in OUTPUT_FIELDS]
    if not outputs or not plan.is_guessing or len(plan.layout) * len(plan.keys) == 1:
        return
    idle = dict.fromkeys(plan.keys, outputs)  # the columns of the inputs with only noise so far
    reported: set[tuple[Key, str]] = set()
    with_weather: set[Key] = set()
    batch, weather = plan.batch, {column for column in plan.columns if column.field in WEATHER_FIELDS}
    for key, _, row in plan.rows():
        if key in idle:
            values = [(part, column.field, column.value(batch, row)) for part, column in idle[key]]
            reported.update((key, part) for part, _, value in values if value is not None)
            if key not in with_weather and any(column.value(batch, row) is not None for column in weather):
                with_weather.add(key)
            active = {part for part, name, value in values if value and abs(value) > NOISE[name]}
            idle[key] = [(part, column) for part, column in idle[key] if part not in active]
            if not idle[key]:
                del idle[key]
        if not idle:
            return
    unused = []
    for key, columns in sorted(idle.items()):
        parts = list(dict.fromkeys(part for part, _ in columns))
        has_outputs = any((key, part) in reported for part in plan.layout)
        if len(parts) < len(plan.layout) and not any(string for string, _ in plan.mapped):
            parts = [p for p in parts if "v_dc" in plan.layout[p] or (key, p) not in reported]
            plan.layouts[key] = {part: fields for part, fields in plan.layout.items() if part not in parts}
            unused += [plan.names(plan.scans[0], key, part)[1] for part in parts]
        elif len(plan.keys) > 1 and key in with_weather and not has_outputs:
            plan.weather_keys.add(key)
    if unused:
        batch.notes.append(
            f"Left out as unused, with no voltage and no current throughout: {', '.join(unused)}"
        )
