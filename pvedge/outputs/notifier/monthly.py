"""The message of the first of the month: last month's energy, its losses by cause, and what is open."""

from collections.abc import Mapping, Sequence
from urllib.parse import urlencode

from pvedge.language import tr
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.formatting import DAY_S, HOUR_S
from pvedge.outputs.notifier.state import Message, State
from pvedge.outputs.notifier.wording import MAX_NAMES, Wording, lines, message
from pvedge.outputs.periods import CalendarPeriod
from pvedge.outputs.presentation import Presentation
from pvedge.readings import Key
from pvedge.storage.directory import reading

HOUR = 9


def ended_month(state: State, local_time: float) -> CalendarPeriod | None:
    """The month that is yet to be told. The caller then sets `state.month` to the first day after it."""
    month = CalendarPeriod.around((local_time - HOUR * HOUR_S) // DAY_S, "month")
    if state.month is None or state.month > month.days[0]:
        state.month = month.days[0]
    return month.previous if month.days[0] > state.month else None


def read_month(shown: Presentation, strings: Sequence[Key], month: CalendarPeriod) -> dict[str, Balance]:
    """The total of each site that has records of it. Raises sqlite3.Error."""
    balances: dict[str, list[Balance]] = {}
    with reading(shown.settings.state_dir) as records:
        for key in strings:
            balances.setdefault(key[0], []).append(
                Balance.read(records, key, month.days, shown.zone, shown.answers)
            )
    return {site: joined for site, own in balances.items() if len((joined := Balance.joined(own)).days)}


def monthly(
    wording: Wording, month: CalendarPeriod, sites: Mapping[str, Balance], still_open: Sequence[str]
) -> Message:
    shown, balance = wording.shown, Balance.joined(sites.values())
    total, length = balance.total, month.days[1] - month.days[0]
    made, expected = (formatting.quantity(float(wh), "Wh") for wh in (total.made, total.expected))
    texts = [tr("Made: {made} of {expected} expected.", made=made, expected=expected)]
    if len(balance.days) < length:
        texts.append(
            tr("There are records of {count} of its {days} days.", count=len(balance.days), days=length)
        )
    by_site = {site: it.total.by_cause() for site, it in sites.items()}
    for title, wh in total.by_cause().items():
        worth = shown.worth({site: lost[title] for site, lost in by_site.items() if title in lost})
        cost = formatting.quantity(wh, "Wh") + (f" ({worth})" if worth else "")
        texts.append(f"{title}: {tr('{cost} lost', cost=cost)}.")
    if total.held_back >= 0.5:
        texts.append(f"{tr('Held back by limits')}: {formatting.quantity(float(total.held_back), 'Wh')}.")
    texts.append(f"{tr('Still open:')}\n{lines(still_open)}" if still_open else tr("No fault is open."))
    if len(sites) == 1 and (
        link := shown.address(f"energy?{urlencode({'site': next(iter(sites)), 'period': month})}")
    ):
        texts.append(link)
    names = formatting.listed([shown.name(site) for site in sites], MAX_NAMES // 2)
    return message(tr("{title} at {where}", title=month.title, where=names), "\n".join(texts), "info")
