"""Writes report.html from the records: a summary, the incidents, and then each string."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from datetime import tzinfo
from itertools import chain
from pathlib import Path

from markupsafe import Markup

from pvedge.language import speaking, tr
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.drawing.html import page, render
from pvedge.outputs.web.reports.long_report import SHORTEST_S, long_report
from pvedge.outputs.web.reports.string_report import StringReport
from pvedge.outputs.web.views.evidence import Evidence, healthy_sibling
from pvedge.outputs.web.views.incident_view import IncidentView, incident_views
from pvedge.outputs.web.views.months import DailyYields
from pvedge.outputs.web.views.string_charts import EventView, energy_chart, missing, urgency
from pvedge.outputs.web.views.string_record import StringRecord
from pvedge.readings import Event, Key
from pvedge.storage.records.reader import Period, Records
from pvedge.times import DAY_S

LISTED = 500  # for faults and for notices: the most incidents listed, and the most events marked on charts
CLOSE_UPS = 150
IN_FULL, STRINGS_IN_FULL = 8, 3  # how many faults, and strings of each, get voltage and current charts too
STRING_DAYS_DRAWN = 20_000
TOTAL_CURVE_POINTS, MAX_CURVE_POINTS, MIN_CURVE_POINTS = 80_000, 24_000, 1000


def events_of(records: Records, keys: Iterable[Key], period: Period, zone: tzinfo | None) -> list[Event]:
    """The events that were open on one of the days, in the order raised."""

    def day(event: Event, time: float) -> float:
        return formatting.local_time(time, event.utc_offset, zone) // DAY_S

    start, end = period
    near = (it for key in keys for it in records.events(key, (start - 1) * DAY_S, (end + 1) * DAY_S))
    events = [it for it in near if day(it, it.start) < end and (it.end is None or day(it, it.end) >= start)]
    return sorted(events, key=lambda event: event.raised)


def write_report(
    path: Path,
    records: Records,
    keys: Collection[Key],
    days: Period,
    presentation: Presentation,
    sources: Sequence[str] = (),
    notes: Sequence[str] = (),
    table: str = "samples.csv",
) -> None:
    """`sources` are a replay's files, and `notes` tell how they were read. `table` names the CSV file."""
    sites = list(dict.fromkeys(site for site, _ in keys))
    with speaking(presentation.settings.language_of(sites[0] if len(sites) == 1 else None)):
        text = _report(records, keys, days, presentation, sources=sources, notes=notes, table=table)
    path.write_text(text, encoding="utf-8", errors="replace")  # a file's name need not be valid Unicode


def _report(
    records: Records, keys: Collection[Key], days: Period, presentation: Presentation, **context: object
) -> str:
    points = min(max(TOTAL_CURVE_POINTS // len(keys), MIN_CURVE_POINTS), MAX_CURVE_POINTS)
    recorded: dict[Key, StringRecord] = {}
    views: dict[Key, list[EventView]] = {}
    for key in keys:
        events = events_of(records, [key], days, presentation.zone)
        events = [event for event in events if not presentation.answers.is_false(event.incident)]
        if record := StringRecord.read(records, key, days, events, points):
            recorded[key] = record
            views[key] = [EventView.of(event, record.last_time, presentation.zone) for event in events]
    sites = list(dict.fromkeys(site for site, _ in recorded))
    names = {
        key: presentation.name(*key) if len(sites) == 1 else presentation.full_name(key) for key in recorded
    }
    incidents = incident_views(chain(*views.values()), presentation, names.__getitem__)
    faults = [view for view in incidents if view.is_fault]
    notices = [view for view in incidents if not view.is_fault]
    marked = (_marked(faults) + _marked(notices))[::-1]  # the worst is drawn last, on top
    counts = Counter(key for fault in faults for key in {view.key for view in fault.events})
    strings = []
    for key, record in recorded.items():
        balance = Balance.read(
            records, key, (record.day_numbers[0], record.day_numbers[-1] + 1), presentation
        )
        own, yields = (
            [view for view in marked if view.key == key],
            DailyYields.of(record, balance, views[key]),
        )
        strings.append(StringReport(key, names[key], record, own, counts[key], balance, yields))
    strings.sort(key=lambda s: (not s.faults, -s.lost_wh, s.has_expectation, formatting.natural(s.name)))
    first, last = min(s.record.first for s in strings), max(s.record.last for s in strings)
    period = formatting.date(first)
    if first // DAY_S != last // DAY_S:
        period = tr("{first} to {last}", first=period, last=formatting.date(last))
    powered = [s for s in strings if s.record.unit == "W"]
    balance, marks = Balance.joined(s.balance for s in powered), [it for s in powered for it in s.fault_marks]
    is_plant = len(powered) > 1 and last - first > DAY_S
    in_full = {view.incident.id for view in faults[:IN_FULL]}

    def close_ups(incident: IncidentView) -> list[tuple[EventView, Markup]]:
        worst = incident.worst_of_each_string
        if incident.incident.id not in in_full:
            return [(worst[0], Evidence(records, worst[0], presentation).charts(1))]
        drawn = []
        for view in worst[:STRINGS_IN_FULL]:
            evidence = Evidence(records, view, presentation, healthy_sibling(records, view, recorded))
            drawn.append((view, evidence.charts() + evidence.table(incident.events)))
        return drawn

    body = render(
        "report.html",
        strings=strings,
        names=names,
        drawn=max(int(STRING_DAYS_DRAWN // max((last - first) / DAY_S, 100)), 1),
        faults=faults,
        open_faults=[view for view in faults if view.is_open],
        notices=notices,
        listed=LISTED,
        with_close_ups={view.incident.id for view in incidents[:CLOSE_UPS]},
        close_ups=close_ups,
        length=formatting.duration(last - first),
        total=balance.total if powered else None,
        missing=missing,
        worth=presentation.worth(
            {site: sum(s.lost_wh for s in strings if s.key[0] == site) for site in sites}
        ),
        plant_chart=energy_chart(balance, marks, note=tr("All strings together.")) if is_plant else "",
        long_report=long_report(strings) if last - first >= SHORTEST_S else "",
        zones=formatting.zones(set().union(*(record.offsets for record in recorded.values()))),
        **context,
    )
    where = formatting.listed([presentation.name(site) for site in sites], 3)
    return page(tr("Report on {sites}, {period}", sites=where, period=period), body)


def _marked(incidents: list[IncidentView]) -> list[EventView]:
    """The events that the charts show, the worst first."""
    views = (view for incident in incidents[:LISTED] for view in incident.events)
    return sorted(views, key=lambda view: urgency(view.event))[:LISTED]
