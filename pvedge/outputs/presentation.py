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
        """The page's full URL, or None if `http.url` is not set."""
        return f"{str(url).rstrip('/')}/{path}" if (url := self.settings.http.url) else None

    def worth(self, wh_by_site: dict[str, float]) -> str:
        """The energy's value in money. Empty unless each site has a price."""
        amount = 0.0
        for site, wh in wh_by_site.items():
            if (price := self.settings.price_of(site)) is None:
                return ""
            amount += float(wh) / 1000 * price
        return formatting.money(amount, self.settings.currency) if wh_by_site else ""

    def cost(self, wh_by_site: dict[str, float]) -> str:
        """Such as `12.0 kWh (€3.60)`."""
        worth = self.worth(wh_by_site)
        return formatting.quantity(sum(wh_by_site.values()), "Wh") + (f" ({worth})" if worth else "")
