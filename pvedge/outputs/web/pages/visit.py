"""One request: the data and the site that it may see, and its page's links and navigation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar
from urllib.parse import urlencode

from werkzeug.exceptions import NotFound

from pvedge.language import tr
from pvedge.outputs.balance import Balance
from pvedge.outputs.web.drawing.html import page, render
from pvedge.outputs.web.pages.fleet import Fleet, Site, Viewer
from pvedge.outputs.web.pages.live_string import STATES, LiveString
from pvedge.outputs.web.pages.page_data import PageData
from pvedge.storage.records.reader import Period, Records

T = TypeVar("T")


@dataclass(frozen=True)
class Visit:
    fleet: Fleet
    records: Records
    data: PageData
    viewer: Viewer
    site: Site | None  # the site asked for, or the only one. For a customer it is always their own.

    @property
    def the_site(self) -> Site:
        """For a page that needs a site."""
        if self.site is None:
            raise NotFound(tr("No such site"))
        return self.site

    def strings(self, name: str | None) -> list[LiveString]:
        """The site's string of that name, or all its strings if no name is given."""
        if not (found := [string for string in self.the_site.strings if (name or "") in ("", string.key[1])]):
            raise NotFound(tr("No such string"))
        return found

    def balance(self, strings: Sequence[LiveString], period: Period) -> Balance:
        """The strings' energies together."""
        presentation = self.fleet.presentation
        return Balance.joined(
            Balance.read(self.records, s.key, period, presentation, s.status) for s in strings
        )

    def link(self, path: str, **query: object) -> str:
        """A link to a page of the same site. It is relative, so a proxy can serve it under any path."""
        query = {"site": self.site and self.site.name} | query
        return f"{path or './'}?{urlencode({name: it for name, it in query.items() if it})}".rstrip("?")

    def page(self, title: str, template: str, live: bool = False, **context: object) -> str:
        shared = {"visit": self, "states": STATES, "presentation": self.fleet.presentation}
        body, navigation = render(template, **shared, **context), render("navigation.html", **shared)
        return page(title, body, navigation=navigation, live=live)


def paged(items: Sequence[T], asked: Mapping[str, str], size: int) -> tuple[Sequence[T], int, int]:
    """The items of the page that is asked for, its number, and the number of pages."""
    pages, number = max(math.ceil(len(items) / size), 1), asked.get("page", "")[:9]
    current = min(max(int(number), 1), pages) if number.isdecimal() else 1
    return items[(current - 1) * size :][:size], current, pages
