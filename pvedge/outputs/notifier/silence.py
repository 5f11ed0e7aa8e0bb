"""Tells of sites and strings that have stopped reporting. Its clock is `State.clock`."""

from collections.abc import Iterable

from pvedge.outputs.notifier.state import Heard, HeardSite, Message, State
from pvedge.outputs.notifier.wording import Wording
from pvedge.readings import Key

SILENT_S = 86_400  # longer than any night


class Silence:
    def __init__(self, state: State, wording: Wording) -> None:
        self._state, self._wording = state, wording

    def expect(self, sites: Iterable[str], strings: Iterable[Key]) -> None:
        """Set the sites and strings to watch. A site in `sites` need not have a string yet."""
        now, known = self._state.clock, self._state.sites
        names: dict[str, list[str]] = {site: [] for site in sites}
        for site, string in strings:
            names.setdefault(site, []).append(string)
        self._state.sites = {site: known.get(site) or HeardSite(heard=now) for site in names}
        for name, one in self._state.sites.items():
            one.strings = {string: one.strings.get(string) or Heard(heard=now) for string in names[name]}

    def heard(self, key: Key) -> None:
        now, sites = self._state.clock, self._state.sites
        site = sites.get(key[0]) or sites.setdefault(key[0], HeardSite(heard=now))
        if now - site.heard >= SILENT_S:  # its other strings get a day to follow
            for name in site.strings:
                self.excuse((key[0], name))
        string = site.strings.get(key[1]) or site.strings.setdefault(key[1], Heard(heard=now))
        site.heard = string.heard = now

    def excuse(self, key: Key) -> None:
        """Count a paused string's silence only from now. An empty string name means the site."""
        site = self._state.sites.get(key[0])
        if (one := site.strings.get(key[1]) if site and key[1] else site) and not one.told_silent:
            one.heard = self._state.clock

    def due(self, is_connected: bool) -> list[Message]:
        messages = []
        for name, site in self._state.sites.items():
            with self._wording.of(name):
                if (is_silent := self._state.clock - site.heard >= SILENT_S) != site.told_silent:
                    site.told_silent = is_silent
                    messages.append(self._wording.site_silence(name, is_silent, is_connected))
                changed: dict[bool, list[str]] = {}
                for string, one in site.strings.items():
                    if (is_silent := site.heard - one.heard >= SILENT_S) != one.told_silent:
                        one.told_silent = is_silent
                        changed.setdefault(is_silent, []).append(string)
                for is_silent, strings in changed.items():
                    messages.append(self._wording.string_silence(name, strings, is_silent))
        return messages

    def silent(self) -> list[Key]:
        """The sites and strings whose silence was told. A silent site's strings are not listed."""
        keys: list[Key] = []
        for name, site in self._state.sites.items():
            strings = (string for string, one in site.strings.items() if one.told_silent)
            keys += [(name, "")] if site.told_silent else [(name, string) for string in strings]
        return keys
