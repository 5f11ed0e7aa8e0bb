"""How the owner wants things shown: their names for sites and strings, their time zone and their price."""

from dataclasses import dataclass, field
from datetime import tzinfo

from pvedge.incidents.answers import Answers
from pvedge.outputs import formatting
from pvedge.readings import Key
from pvedge.settings import Settings


@dataclass(frozen=True)
class Presentation:
    settings: Settings = field(default_factory=Settings.model_construct)
    answers: Answers = field(default_factory=Answers)

    @property
    def zone(self) -> tzinfo | None:
        return self.settings.timezone

    def name(self, site: str, string: str = "") -> str:
        return self.answers.name(site, string)

    def full_name(self, key: Key) -> str:
        return f"{self.name(key[0])}/{self.name(*key)}"

    def address(self, path: str) -> str | None:
        """Of a page, as a phone reaches it."""
        return f"{str(url).rstrip('/')}/{path}" if (url := self.settings.http.url) else None

    def worth(self, wh_by_site: dict[str, float]) -> str:
        """Empty unless each site has a price."""
        prices = [self.settings.price_of(site) for site in wh_by_site]
        if None in prices or not prices:
            return ""
        amount = sum(
            float(wh) / 1000 * (price or 0.0) for wh, price in zip(wh_by_site.values(), prices, strict=True)
        )
        return formatting.money(amount, self.settings.currency)

    def cost(self, site: str, wh: float) -> str:
        """Such as `12.0 kWh (€3.60)`."""
        worth = self.worth({site: wh})
        return formatting.quantity(wh, "Wh") + (f" ({worth})" if worth else "")
