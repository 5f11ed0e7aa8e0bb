"""The JSON routes and the CSV files. docs/api.md has their fields."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta, timezone

import orjson
from flask import Response

from pvedge.errors import UserError
from pvedge.language import tr
from pvedge.outputs.files import as_samples, as_text, dump_intervals
from pvedge.outputs.periods import CalendarPeriod
from pvedge.outputs.web.pages.energy_page import MOST_INTERVALS, period_of
from pvedge.outputs.web.pages.fleet import Site
from pvedge.outputs.web.pages.incident_page import all_incidents
from pvedge.outputs.web.pages.visit import Visit
from pvedge.outputs.web.views.incident_view import IncidentView
from pvedge.readings import Key, format_time
from pvedge.times import DAY_S, is_unix, local_offset, unix_seconds

ENERGIES = ("made", "faults", "held_back", "snow", "shade", "expected")
INCIDENT_COLUMNS = ("id", "site", "strings", "cause", "severity", "start", "end", "lost_wh", "answer", "note")


def _json(content: object) -> Response:
    return Response(orjson.dumps(content, default=float), mimetype="application/json")


def _download(name: str, text: io.StringIO) -> Response:
    body = text.getvalue().encode("utf-8-sig")  # without the byte order mark, Excel garbles umlauts
    headers = {"Content-Disposition": f"attachment; filename={name}.csv"}
    return Response(body, mimetype="text/csv", headers=headers)


def _csv(name: str, columns: Iterable[str], lines: Iterable[Iterable[object]]) -> Response:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(columns)
    writer.writerows([as_text(it) if isinstance(it, str) else it for it in line] for line in lines)
    return _download(name, text)


def sites_json(visit: Visit, asked: Mapping[str, str]) -> Response:
    sites = [visit.site] if visit.site else sorted(visit.fleet.sites.values(), key=lambda site: site.name)
    return _json([_site(visit, site) for site in sites])


def _site(visit: Visit, site: Site) -> dict[str, object]:
    today = visit.balance(site.strings, (site.today, site.today + 1)).total
    reasons = {s.key[1]: "paused" if s.pause else s.status.blind_for for s in site.strings}
    silent = {event.string: "no_data" for event in site.open_events if event.cause == "no_data"}
    losses = [s.status.smallest_loss for s in site.strings if s.status.smallest_loss]
    return {
        "site": site.name,
        "name": visit.fleet.presentation.name(site.name),
        "state": site.state,
        "strings": sorted(reasons),
        "today": str(CalendarPeriod.around(site.today, "day")),
        "energy_today_wh": round(float(today.made), 1),
        "expected_today_wh": round(float(today.expected), 1),
        "open_incidents": list(dict.fromkeys(event.incident or event.id for event in site.open_events)),
        "not_judged": silent | {name: reason for name, reason in reasons.items() if reason},
        "smallest_loss": max(losses, default=None),
    }


def _span(visit: Visit, asked: Mapping[str, str]) -> tuple[float, float]:
    """`from` and `to` as Unix seconds. A date means its whole day, and a time with no offset is local."""
    strings = visit.site.strings if visit.site else list(visit.fleet.strings.values())
    zone, given = visit.fleet.presentation.zone, strings[0].status.utc_offset if strings else 0

    def parse(name: str, otherwise: float) -> float:
        if not (text := asked.get(name, "").strip()):
            return otherwise
        try:
            if is_unix(text):
                return unix_seconds(float(text))
            text = re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", text)  # an offset's + arrives as a space
            moment = datetime.fromisoformat(text)
            if name == "to" and len(text) <= len("2026-05-31"):
                moment += timedelta(1)
            offset = local_offset(moment.replace(tzinfo=UTC).timestamp(), given, zone)
            return moment.replace(tzinfo=moment.tzinfo or timezone(timedelta(seconds=offset))).timestamp()
        except (ValueError, OverflowError):
            raise UserError(f"`{name}` is a date, an ISO 8601 time or Unix seconds.") from None

    start, end = parse("from", -math.inf), parse("to", math.inf)
    if start > end:
        raise UserError("`from` is after `to`.")
    return start, end


def _incident(visit: Visit, view: IncidentView) -> dict[str, object]:
    incident, answer, zone = view.incident, view.answer, visit.fleet.presentation.zone

    def written(time: float | None) -> str | None:
        return None if time is None else format_time(time, local_offset(time, incident.lead.utc_offset, zone))

    word = answer and answer.answer
    return {
        **{name: getattr(incident, name) for name in ("id", "site", "strings", "cause", "kind", "severity")},
        "start": written(incident.start),
        "end": written(incident.end),
        "lost_wh": round(incident.lost_wh, 1),
        "message": incident.message,
        "answer": word,
        "note": answer and answer.note,
        "until": written(answer.until) if answer and word == "known" else None,
        "repair": visit.fleet.repair(view),
    }


def incidents_json(visit: Visit, asked: Mapping[str, str]) -> Response:
    views = sorted(all_incidents(visit, *_span(visit, asked)), key=lambda view: view.incident.start)
    return _json([_incident(visit, view) for view in views])


def incidents_csv(visit: Visit, asked: Mapping[str, str]) -> Response:
    views = all_incidents(visit)
    incidents = (_incident(visit, it) | {"strings": ", ".join(it.incident.strings)} for it in views)
    return _csv("incidents", INCIDENT_COLUMNS, ([it[name] for name in INCIDENT_COLUMNS] for it in incidents))


def energy_csv(visit: Visit, asked: Mapping[str, str]) -> Response:
    period = period_of(visit, asked)
    lines = (
        [str(CalendarPeriod.around(float(day.days), "day")), *string.key, string.name]
        + [round(float(getattr(day, name)), 1) for name in ENERGIES]
        for string in sorted(visit.strings(asked.get("string")), key=lambda string: string.key)
        for day in visit.balance([string], period.days).each()
    )
    columns = ["day", "site", "string", "name", *(f"{it}_wh" for it in ENERGIES)]
    return _csv(f"energy-{period}", columns, lines)


def _keys(visit: Visit, asked: Mapping[str, str], start: float, end: float) -> list[Key]:
    """The strings that are asked for. Raises UserError if they have too many intervals in that time."""
    keys = sorted(string.key for string in visit.strings(asked.get("string")))
    if sum(visit.records.interval_count(key, start, end) for key in keys) > MOST_INTERVALS:
        raise UserError(
            tr("That is over {count} intervals. Ask for one string, or a shorter time.", count=MOST_INTERVALS)
        )
    return keys


def intervals_json(visit: Visit, asked: Mapping[str, str]) -> Response:
    if not visit.site:
        raise UserError("Name a `site`.")
    span = _span(visit, asked)
    tables = {key: visit.records.intervals(key, *span) for key in _keys(visit, asked, *span)}

    def pieces() -> Iterator[bytes]:
        yield b"["
        for count, sample in enumerate(it for key, table in tables.items() for it in as_samples(key, table)):
            yield b"," * bool(count) + orjson.dumps(sample.payload())
        yield b"]"

    return Response(pieces(), mimetype="application/json")


def intervals_csv(visit: Visit, asked: Mapping[str, str]) -> Response:
    period = period_of(visit, asked)
    keys = _keys(visit, asked, (period.days[0] - 1) * DAY_S, (period.days[1] + 1) * DAY_S)
    dump_intervals(text := io.StringIO(), visit.records, keys, period.days)
    return _download(f"intervals-{period}", text)
