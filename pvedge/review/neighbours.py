"""Which sites are near enough to share their weather."""

from collections.abc import Iterable

import numpy as np

from pvedge.monitor.settings import MonitorSettings

EARTH_RADIUS_KM = 6371.0


class Neighbours:
    def __init__(self, settings: MonitorSettings) -> None:
        located = {name: site.location for name, site in sorted(settings.sites.items()) if site.location}
        self._places = {name: place for place, name in enumerate(located)} if settings.neighbours_km else {}
        self._names, self._most_km = list(located), settings.neighbours_km
        latitude, longitude = np.radians(np.reshape(list(located.values()), (-1, 2))).T
        east, north = np.cos(latitude) * np.exp(1j * longitude), np.sin(latitude)
        self._points = EARTH_RADIUS_KM * np.column_stack([east.real, east.imag, north])

    def of(self, site: str) -> list[str]:
        """The site's neighbours, the nearest first."""
        if (place := self._places.get(site)) is None:
            return []
        km = np.linalg.norm(self._points - self._points[place], axis=1)
        near = np.flatnonzero(km <= self._most_km)
        return [self._names[n] for n in near[np.lexsort((abs(near - place), km[near]))] if n != place]

    def groups(self, sites: Iterable[str]) -> list[list[str]]:
        """Split the sites so that none has a neighbour in another group."""
        left, groups = dict.fromkeys(sites), []
        while left:
            group = [next(iter(left))]
            del left[group[0]]
            for site in group:  # the loop also visits the sites that it adds
                near = [name for name in self.of(site) if name in left]
                group += near
                for name in near:
                    del left[name]
            groups.append(group)
        return groups
