"""`--rename`: gives the files' strings the names that they have in the daemon.

Readings are renamed before the monitor sees them, since siblings and nameplates are looked up by name.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from pvedge.errors import UserError
from pvedge.readings import Key, Reading
from pvedge.topics import check_name


class LiveNames:
    def __init__(self, strings: list[Key], pairs: list[str]) -> None:
        """Each pair is `OLD=NEW`, each side `STRING` or `SITE/STRING`. A site is renamed as a whole."""
        self._sites: dict[str, str] = {}
        renamed: dict[Key, str] = {}
        for pair in pairs:
            try:
                old, site, string = _parse(pair, strings)
                if renamed.setdefault(old, string) != string:
                    raise ValueError(f"it is already renamed to {renamed[old]}")
                if site and self._sites.setdefault(old[0], site) != site:
                    raise ValueError(f"a site's strings stay together, and are now at {self._sites[old[0]]}")
            except ValueError as error:
                raise UserError(f"--rename {pair}: {error}") from None
        self.of = {key: (self._sites.get(key[0], key[0]), renamed.get(key, key[1])) for key in strings}
        if shared := [key for key, count in Counter(self.of.values()).items() if count > 1]:
            raise UserError(f"--rename: two strings would both be called {listed(shared[:1])}")

    def apply(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        for reading in readings:
            key = reading.site, reading.string
            site, string = self.of.get(key) or (self._sites.get(key[0], key[0]), key[1])
            yield reading if (site, string) == key else replace(reading, site=site, string=string)


def _parse(pair: str, strings: list[Key]) -> tuple[Key, str, str]:
    """Returns the string's key in the files, its new site ("" if unchanged) and its new name."""
    old, equals, new = (part.strip() for part in unicodedata.normalize("NFC", pair).rpartition("="))
    if not equals:
        raise ValueError("write it as OLD=NEW or OLD=SITE/NEW")
    found = [key for key in strings if old in (key[1], "/".join(key))]
    if len(found) != 1:
        raise ValueError(f"name one of the files' strings: {listed(found or strings)}")
    site, slash, string = new.rpartition("/")
    return found[0], check_name(site) if slash else "", check_name(string)


def listed(keys: Iterable[Key]) -> str:
    return ", ".join(map("/".join, keys))
