"""An installer's first page: every site, ranked by its open loss."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import urlencode

import numpy as np

from pvedge.causes import Gravity
from pvedge.incidents.incident import gravity, title, worst
from pvedge.language import tr, trn
from pvedge.models.inputs import Array
from pvedge.outputs import formatting
from pvedge.outputs.web.pages.fleet import Site
from pvedge.outputs.web.pages.live_page import headline
from pvedge.outputs.web.pages.live_string import STATES
from pvedge.outputs.web.pages.visit import Visit, paged
from pvedge.review.neighbours import Neighbours

PLANTS_PER_PAGE = 50
DAYS = 30
NEAREST = 10


@dataclass(frozen=True)
class Plant:
    site: Site
    name: str
    lost_wh: float  # to its open incidents
    is_dangerous: bool
    is_answered: bool  # whether each of its open faults has an answer

    @property
    def title(self) -> str:
        events = self.site.open_events
        is_named = events and self.site.state in ("fault", "notice")
        return title(worst(events)) if is_named else tr(STATES[self.site.state])

    @property
    def has_nameplate(self) -> bool:
        return all(string.status.has_nameplate for string in self.site.strings)


def plants_page(visit: Visit, asked: Mapping[str, str]) -> str:
    fleet, plants = visit.fleet, _ranked(visit)
    search = asked.get("plant", "").strip()
    found = [it for it in plants if search.casefold() in f"{it.site.name}\n{it.name}".casefold()]
    listed, current, pages = paged(found, {"page": asked.get("plants", "")}, PLANTS_PER_PAGE)
    strings = fleet.strings.values()
    sees_little = any(it.large_losses_only or it.status.blind_for for it in strings)
    tone, heading = headline(Counter(it.state for it in strings), sees_little, fleet.health_problem)
    if faulty := sum(plant.site.state == "fault" for plant in plants):
        heading = trn("{n} plant needs a look", "{n} plants need a look", faulty)
    return visit.page(
        heading,
        "plants.html",
        live=True,
        tone=tone,
        headline=heading,
        plants=listed,
        lost={plant.site.name: plant.lost_wh for plant in plants if plant.lost_wh},
        yields=_yields(visit, [plant.site.name for plant in listed]),
        days=DAYS,
        search=search,
        page=current,
        pages=pages,
        link=lambda page: "?" + urlencode({"plant": search, "plants": page}),
    )


def _ranked(visit: Visit) -> list[Plant]:
    """A fire risk comes first, whatever it has cost."""
    fleet, presentation = visit.fleet, visit.fleet.presentation
    lost, unanswered = defaultdict[str, float](float), set[str]()
    for incident in (it for it in fleet.snapshot.incidents if it.severity == "fault"):
        lost[incident.site] += incident.lost_wh
        if not presentation.answers.standing(incident.id):
            unanswered.add(incident.site)
    plants = [
        Plant(
            site,
            presentation.name(name),
            lost[name],
            any(gravity(event) == Gravity.DANGER for event in site.open_events),
            site.state == "fault" and name not in unanswered,
        )
        for name, site in fleet.sites.items()
    ]

    def rank(plant: Plant) -> tuple[bool, float, int, str]:
        state = list(STATES).index(plant.site.state)
        return not plant.is_dangerous, -plant.lost_wh, state, formatting.natural(plant.name)

    return sorted(plants, key=rank)


def _watts_peak(site: Site) -> float:
    """For a string with no nameplate, its highest power is used."""
    statuses = (string.status for string in site.strings)
    return sum((it.has_nameplate and it.rated_w) or it.peak_w or it.rated_w or 0.0 for it in statuses)


def _yields(visit: Visit, names: list[str]) -> dict[str, tuple[float, float]]:
    """Each site's kWh/kWp over the last whole days, and its ratio to the neighbours' median on those days."""
    sites = visit.fleet.sites
    places = {name: place for place, name in enumerate(sites)}
    first = int(np.median([site.today for site in sites.values()])) - DAYS
    energy = np.full((len(sites), DAYS), np.nan)
    for site, day, wh in visit.records.energy_of_sites(first):
        if site in places and day < first + DAYS:
            energy[places[site], day - first] = wh
    daily = energy / np.array([_watts_peak(site) or np.nan for site in sites.values()])[:, None]
    neighbours, yields = Neighbours(visit.fleet.presentation.settings), {}
    for name in names:
        own, near = daily[places[name]], [places[it] for it in neighbours.of(name) if it in places][:NEAREST]
        yields[name] = np.nansum(own) if np.isfinite(own).any() else np.nan, _against(own, daily[near])
    return yields


def _against(own: Array, others: Array) -> float:
    shared = np.isfinite(own) & np.isfinite(others).any(axis=0)
    usual = np.nanmedian(others[:, shared], axis=0).sum() if shared.any() else 0.0
    return float(own[shared].sum() / usual) if usual > 0 else np.nan
