"""What the report adds for a record of months or years."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from pvedge.language import number, tr
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.periods import CalendarPeriod
from pvedge.outputs.web.drawing.axes import month_axis, with_gaps
from pvedge.outputs.web.drawing.charts import Line, chart
from pvedge.outputs.web.drawing.html import paragraph, section, table
from pvedge.outputs.web.reports.string_report import StringReport
from pvedge.outputs.web.views.months import against_siblings
from pvedge.outputs.web.views.string_charts import energy_chart
from pvedge.outputs.web.views.yearly_change import YearlyChange
from pvedge.times import DAY_S

SHORTEST_S = 60 * DAY_S
LINE_STYLES = ("measured", "c1", "c2", "c3", "c4", "c5", "c6")
CHARTS_OF_SIBLINGS = 30


def long_report(strings: Sequence[StringReport]) -> Markup:
    """`strings` come worst first."""
    return _months([s for s in strings if s.record.unit == "W"]) + _strings(strings)


def _energy_titles() -> list[str]:
    lost = tr("lost to faults"), tr("held back"), tr("lost to snow"), tr("lost to shade")
    return [tr("made"), *lost, tr("availability")]


def _cells(total: Balance) -> list[str]:
    lost = (total.faults, total.held_back, total.snow, total.shade)
    return [
        formatting.quantity(float(total.made), "Wh"),
        *(formatting.quantity(float(wh) if wh >= 0.5 else None, "Wh") for wh in lost),
        formatting.percent(total.availability, 1),
    ]


def _months(strings: Sequence[StringReport]) -> Markup:
    if not strings:
        return Markup()
    balance = Balance.joined(s.balance for s in strings)
    measured = np.unique(np.concatenate([s.yields.days[s.yields.is_measured] for s in strings]))

    def line(period: CalendarPeriod, name: str) -> list[str]:
        days = ((measured >= period.days[0]) & (measured < period.days[1])).sum()
        return [name, str(days), *_cells(balance.within(period.days).total)]

    months, rows = balance.monthly(), []
    for year in dict.fromkeys(CalendarPeriod.around(day, "year") for day in months.days):
        for day in months.within(year.days).days:
            rows.append(line(CalendarPeriod.around(day, "month"), formatting.dated(day * DAY_S, "LLL y")))
        rows.append([Markup("<b>{}</b>").format(cell) for cell in line(year, str(year))])
    note = tr("A shadow counts only while it is new. Once it is known, it is expected.")
    return section(
        tr("Month by month"),
        energy_chart(months, note=note if balance.shade.any() else "", by_month=True),
        Markup('<details class="numbers"{}><summary>{}</summary>{}</details>').format(
            " open" if len(months.days) <= 12 else "",
            tr("The months as a table"),
            table([tr("month"), tr("days with data"), *_energy_titles()], rows),
        ),
    )


def _strings(strings: Sequence[StringReport]) -> Markup:
    titles = [tr("string"), *_energy_titles()]
    rows = [[Markup("<bdi>{}</bdi>").format(s.name), s.made, *_cells(s.balance.total)[1:]] for s in strings]
    notes = [tr("Availability is the share of the possible energy that no outage took.")]
    changes = [s.yields.yearly_change() for s in strings]
    if bases := {change[1] for change in changes if change}:
        titles.append(tr("yearly change (95% interval)"))
        for row, change in zip(rows, changes, strict=True):
            row.append(_change_text(*change) if change else "\N{EN DASH}")
        notes.append(
            tr("The yearly change compares days with no fault, snow or limit with those a year before.")
        )
        if "best days" in bases:
            notes.append(
                tr("* With no irradiance, it compares each half month's best day, so weather plays in.")
            )
    parts = table(titles, rows), paragraph(" ".join(notes)), *_sibling_charts(strings)
    return section(tr("Over the whole record"), *parts)


def _change_text(change: YearlyChange, basis: str) -> str:
    rate, low, high = (number(f"{it:+z.1%}").replace("-", "\N{MINUS SIGN}") for it in change)
    return f"{rate} ({tr('{first} to {last}', first=low, last=high)}){' *' if basis == 'best days' else ''}"


def _sibling_charts(strings: Sequence[StringReport]) -> list[Markup]:
    groups: defaultdict[tuple[str, str], list[StringReport]] = defaultdict(list)
    for string in strings:
        groups[string.key[0], string.record.unit].append(string)
    charts: list[Markup] = []
    for group in (group for group in groups.values() if len(group) > 1):
        most = (CHARTS_OF_SIBLINGS - len(charts)) * len(LINE_STYLES)
        lines: list[Line] = []
        compared = against_siblings([s.yields for s in group], most)
        for string, (months, ratios) in zip(group, compared, strict=False):
            if len(months):
                time, percents = with_gaps((months + 14.5) * DAY_S, 45 * DAY_S, 100 * ratios)
                lines.append(Line(string.name, time, percents, LINE_STYLES[len(lines) % len(LINE_STYLES)]))
        x = month_axis(min(s.yields.days[0] for s in group), max(s.yields.days[-1] for s in group))
        note = tr(
            "Each month's energy over the other strings' median; 100 is the string's usual month. "
            "Roofs that face apart swing with the seasons."
        )
        for first in range(0, len(lines), len(LINE_STYLES)):
            title, layers = tr("Against its siblings"), lines[first : first + len(LINE_STYLES)]
            charts.append(chart(title, "%", x, layers, note=note, size="medium", from_zero=False))
    return charts
