"""What the report adds for a record of months or years."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from time import gmtime, strftime

import numpy as np
from markupsafe import Markup

from pvedge.models.inputs import Array
from pvedge.outputs.web import formatting
from pvedge.outputs.web.axes import Axis, time_axis, with_gaps
from pvedge.outputs.web.charts import Bars, Line, chart
from pvedge.outputs.web.formatting import DAY_S
from pvedge.outputs.web.html import grid, paragraph, section, table
from pvedge.outputs.web.months import (
    FAULTS,
    LIMITS,
    MADE,
    SHADE,
    SNOW,
    against_siblings,
    availability,
    by_month,
)
from pvedge.outputs.web.string_report import StringReport
from pvedge.outputs.web.yearly_change import first_days, months_of

SHORTEST_S = 60 * DAY_S
CAUSES = {"faults": FAULTS, "limits": LIMITS, "snow": SNOW, "shade": SHADE}
ENERGY_TITLES = ("made", "lost to faults", "held back", "lost to snow", "lost to shade", "availability")
LINE_STYLES = ("measured", "c1", "c2", "c3", "c4", "c5", "c6")
CHARTS_OF_SIBLINGS = 30


def long_report(strings: Sequence[StringReport]) -> Markup:
    """`strings` come worst first."""
    return _months([s for s in strings if s.record.unit == "W"]) + _strings(strings)


def _months(strings: Sequence[StringReport]) -> Markup:
    if not strings:
        return Markup()
    days = np.concatenate([s.ledger.days for s in strings])
    months, energy = by_month(days, np.vstack([s.ledger.energy for s in strings]))
    measured = months_of(
        np.unique(np.concatenate([s.ledger.days[s.ledger.is_measured > 0] for s in strings]))
    )
    rows = []
    for year in np.unique(months // 12):
        within = months // 12 == year
        for month, row in zip(months[within], energy[within], strict=True):
            name = strftime("%b %Y", gmtime(float(first_days(np.array(month))) * DAY_S))
            rows.append([name, str((measured == month).sum()), *_cells(row)])
        total = f"{1970 + year:.0f}", str((measured // 12 == year).sum()), *_cells(energy[within].sum(axis=0))
        rows.append([Markup("<b>{}</b>").format(cell) for cell in total])
    titles = ["month", "days with data", *ENERGY_TITLES]
    x, middles = _axis(months), _middles(months)
    made = Bars("made", middles, energy[:, MADE], "measured", 24 * DAY_S)
    stacked = energy[:, list(CAUSES.values())].cumsum(axis=1)
    causes = [
        Bars(name, middles, stacked[:, place], f"cause-{name}", 24 * DAY_S)
        for place, (name, column) in enumerate(CAUSES.items())
        if energy[:, column].any()
    ]
    title = "Not made, by cause" if len(causes) != 1 else f"Not made, because of {causes[0].label}"
    note = "A shadow counts only while it is new. Once it is known, it is expected."
    return section(
        "Month by month",
        grid(
            chart("Energy each month", "Wh", x, [made], size="medium"),
            chart(title, "Wh", x, causes[::-1], note=note, size="medium stacked") if causes else Markup(),
        ),
        Markup('<details class="numbers"{}><summary>The months as a table</summary>{}</details>').format(
            " open" if len(months) <= 12 else "", table(titles, rows)
        ),
    )


def _cells(energy: Array, unit: str = "W") -> list[str]:
    lost = (formatting.quantity(wh if wh >= 0.5 else None, "Wh") for wh in energy[list(CAUSES.values())])
    available = availability(energy) if unit == "W" else None
    return [formatting.quantity(energy[MADE], f"{unit}h"), *lost, formatting.percent(available, 1)]


def _strings(strings: Sequence[StringReport]) -> Markup:
    titles = ["string", *ENERGY_TITLES]
    rows = [
        [Markup("<bdi>{}</bdi>").format(s.name), *_cells(s.ledger.energy.sum(axis=0), s.record.unit)]
        for s in strings
    ]
    notes = ["Availability is the share of the possible energy that no outage took."]
    changes = [s.ledger.yearly_change() for s in strings]
    if bases := {change[1] for change in changes if change}:
        titles.append("yearly change (95% interval)")
        for row, change in zip(rows, changes, strict=True):
            text = "{:+z.1%} ({:+z.1%} to {:+z.1%})".format(*change[0]) if change else "\N{EN DASH}"
            row.append(
                text.replace("-", "\N{MINUS SIGN}") + (" *" if change and change[1] == "best days" else "")
            )
        notes.append("The yearly change compares days with no fault, snow or limit with those a year before.")
        if "best days" in bases:
            notes.append(
                "* With no irradiance, it compares each half month's best day, so weather has a part in it."
            )
    return section(
        "Over the whole record", table(titles, rows), paragraph(" ".join(notes)), *_sibling_charts(strings)
    )


def _sibling_charts(strings: Sequence[StringReport]) -> list[Markup]:
    groups: defaultdict[tuple[str, str], list[StringReport]] = defaultdict(list)
    for string in strings:
        groups[string.key[0], string.record.unit].append(string)
    charts: list[Markup] = []
    for group in (group for group in groups.values() if len(group) > 1):
        most = (CHARTS_OF_SIBLINGS - len(charts)) * len(LINE_STYLES)
        lines = []
        compared = against_siblings([s.ledger for s in group], most)
        for string, (months, ratios) in zip(group, compared, strict=False):
            time, percents = with_gaps(_middles(months), 45 * DAY_S, 100 * ratios)
            lines += [Line(string.name, time, percents)] if len(months) else []
        x = _axis(months_of(np.concatenate([s.ledger.days for s in group])))
        note = (
            "Each month's energy over the other strings' median; 100 is the string's usual month. "
            "Roofs that face apart swing with the seasons."
        )
        for first in range(0, len(lines), len(LINE_STYLES)):
            styled = [
                replace(line, style=style) for line, style in zip(lines[first:], LINE_STYLES, strict=False)
            ]
            charts.append(
                chart("Against its siblings", "%", x, styled, note=note, size="medium", from_zero=False)
            )
    return charts


def _middles(months: Array) -> Array:
    return (first_days(months) + 14.5) * DAY_S


def _axis(months: Array) -> Axis:
    start, end = first_days(np.array([months.min(), months.max() + 1])) * DAY_S
    return time_axis(start, end - 1, whole_days=True)
