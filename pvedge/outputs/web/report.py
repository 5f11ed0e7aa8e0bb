"""report.html, from the records: the answer, the incidents, and then each string."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import tzinfo
from pathlib import Path

import numpy as np
from markupsafe import Markup

from pvedge.outputs.web import formatting, sums
from pvedge.outputs.web.formatting import DAY_S
from pvedge.outputs.web.html import page, render
from pvedge.outputs.web.incident_view import IncidentView, incident_views
from pvedge.outputs.web.long_report import SHORTEST_S, long_report
from pvedge.outputs.web.months import Ledger, handed_on
from pvedge.outputs.web.string_charts import EventView, energy_chart, urgency
from pvedge.outputs.web.string_record import StringRecord
from pvedge.outputs.web.string_report import StringReport, daily_energy
from pvedge.readings import Event, Key
from pvedge.storage.records.reader import Period, Records
from pvedge.times import local_offset

LISTED = 500  # incidents, and events marked on the charts, of each severity
CLOSE_UPS = 150
STRING_DAYS_DRAWN = 20_000
TOTAL_CURVE_POINTS, MAX_CURVE_POINTS, MIN_CURVE_POINTS = 80_000, 24_000, 1000


def events_of(records: Records, keys: Iterable[Key], period: Period, zone: tzinfo | None) -> list[Event]:
    """Those that were open on one of the days, in the order raised."""

    def day(event: Event, time: float) -> float:
        return (time + local_offset(time, event.utc_offset, zone)) // DAY_S

    start, end = period
    near = (it for key in keys for it in records.events(key, (start - 1) * DAY_S, (end + 1) * DAY_S))
    events = [it for it in near if day(it, it.start) < end and (it.end is None or day(it, it.end) >= start)]
    return sorted(events, key=lambda event: event.raised)


def write_report(
    path: Path,
    records: Records,
    keys: Collection[Key],
    days: Period,
    zone: tzinfo | None,
    sources: Sequence[str] = (),
    notes: Sequence[str] = (),
    table: str = "samples.csv",
) -> None:
    """`sources` are a replay's files, and `notes` tell how they were read. `table` is the file beside it."""
    points = min(max(TOTAL_CURVE_POINTS // len(keys), MIN_CURVE_POINTS), MAX_CURVE_POINTS)
    recorded, views = dict[Key, StringRecord](), list[EventView]()
    for key in keys:
        events = events_of(records, [key], days, zone)
        if record := StringRecord.read(records, key, days, events, points):
            recorded[key] = record
            views += [EventView.of(event, record.last_time, zone) for event in events]
    one_site = len({site for site, _ in recorded}) == 1
    names = {key: key[1] if one_site else "/".join(key) for key in recorded}
    incidents = incident_views(views, names.__getitem__)
    faults = [view for view in incidents if view.is_fault]
    notices = [view for view in incidents if not view.is_fault]
    strings = _strings(records, recorded, names, views, _marked(faults) + _marked(notices), faults)
    first, last = min(s.record.first for s in strings), max(s.record.last for s in strings)
    period = " to ".join(dict.fromkeys((formatting.date(first), formatting.date(last))))
    powered = [s for s in strings if s.record.unit == "W"]
    total = np.vstack([sums.NONE, *(s.record.days for s in powered)]).sum(axis=0)
    body = render(
        "report.html",
        strings=strings,
        by_key={s.key: s for s in strings},
        drawn=max(int(STRING_DAYS_DRAWN // max((last - first) / DAY_S, 100)), 1),
        faults=faults,
        open_faults=[view for view in faults if view.is_open],
        notices=notices,
        notice_costs=_costs(views),
        listed=LISTED,
        close_ups={view.incident.id for view in incidents[:CLOSE_UPS]},
        length=formatting.duration(last - first),
        made_wh=total[sums.MEASURED] / 3600 if powered else None,
        of_expected=total[sums.PAIRED_MEASURED] / total[sums.PAIRED_EXPECTED]
        if total[sums.PAIRED_EXPECTED]
        else None,
        lost_wh=sum(s.record.lost_wh for s in strings),
        held_back_wh=sum(s.record.held_back_wh for s in strings),
        plant_chart=_plant_chart(powered) if len(powered) > 1 and last - first > DAY_S else "",
        long_report=long_report(strings) if last - first >= SHORTEST_S else "",
        zones=formatting.zones(set().union(*(record.offsets for record in recorded.values()))),
        sources=sources,
        notes=notes,
        table=table,
    )
    # A file's name need not be valid Unicode.
    path.write_text(page(f"Report, {period}", body), encoding="utf-8", errors="replace")


def _marked(incidents: list[IncidentView]) -> list[EventView]:
    """The events that the charts show, the worst first."""
    views = (view for incident in incidents[:LISTED] for view in incident.events)
    return sorted(views, key=lambda view: urgency(view.event))[:LISTED]


def _strings(
    records: Records,
    recorded: dict[Key, StringRecord],
    names: dict[Key, str],
    views: list[EventView],
    marked: list[EventView],
    faults: list[IncidentView],
) -> list[StringReport]:
    """The worst first."""
    events: defaultdict[Key, list[EventView]] = defaultdict(list)
    for view in reversed(marked):  # the worst is drawn last, on top
        events[view.key].append(view)
    all_events: defaultdict[Key, list[EventView]] = defaultdict(list)
    for view in views:
        all_events[view.key].append(view)
    counts = Counter(key for fault in faults for key in {view.key for view in fault.events})
    strings = [
        StringReport(
            key,
            names[key],
            record,
            records,
            events[key],
            counts[key],
            Ledger.of(record, all_events[key]),
        )
        for key, record in recorded.items()
    ]
    return sorted(
        strings,
        key=lambda s: (not s.faults, -s.record.lost_wh, s.has_expectation, formatting.natural(s.name)),
    )


def _costs(events: list[EventView]) -> dict[str, float]:
    """The watt-hours that each kind of notice has cost, the most first. Limits have a figure of their own."""
    costs: defaultdict[str, float] = defaultdict(float)
    counted_elsewhere = handed_on(events)
    for view in (view for view in events if not view.is_fault):
        is_counted = view.event.id not in counted_elsewhere and view.event.kind != "limited"
        costs[view.title] += view.event.lost_wh * is_counted
    return dict(sorted(costs.items(), key=lambda pair: -pair[1]))


def _plant_chart(strings: list[StringReport]) -> Markup:
    days = sums.merged(np.vstack([s.record.days for s in strings]), DAY_S)
    marks = [mark for s in strings for mark in s.fault_marks]
    return energy_chart(*daily_energy(days), "W", marks, "All strings together.")
