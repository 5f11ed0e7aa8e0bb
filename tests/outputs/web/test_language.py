"""The catalogs are whole, and stored English is retold."""

import re
from string import Formatter

import pytest

from pvedge import language
from pvedge.causes import CAUSES
from pvedge.language import retell, speaking
from pvedge.outputs import formatting
from pvedge.sources.simulator import Fault
from tests.catalogs import template
from tests.daemon.plant import into_the_outage
from tests.monitor.driver import plant
from tests.outputs.web.rig import Rig
from tests.outputs.web.test_report import replay

ENGLISH = re.compile(r"\b(the|and|of|is|for|since|made|lost|expected|fault)\b", re.I)


def texts(value):
    return [value] if isinstance(value, str) else list(value)


def fields(text):
    return {(name, spec) for _, name, spec, _ in Formatter().parse(text) if name}


@pytest.mark.parametrize("code", language.LANGUAGES[1:])
def test_every_text_is_translated_with_its_fields_and_markup(code):
    """`python -m tests.catalogs` lists what is missing."""
    catalog = language.catalog(code)
    assert {it.id for it in catalog if it.id} == {it.id for it in template() if it.id}
    for message in (it for it in catalog if it.id):
        for source, translated in zip(texts(message.id), texts(message.string), strict=True):
            assert translated and fields(source) == fields(translated), source
            assert re.findall("</?\\w+>", source) == re.findall("</?\\w+>", translated), source


@pytest.mark.parametrize(
    ("english", "german"),
    [
        ("Current is 20% below expected.", "Der Strom liegt 20 % unter dem erwarteten Wert."),
        (
            "Power is 91% below this string's own clear days, unless the readings' scale "
            "or unit has changed.",
            "Die Leistung liegt 91 % unter den eigenen klaren Tagen dieses Strings, sofern sich nicht "
            "Skalierung oder Einheit der Messwerte geändert hat.",
        ),
        (
            "The voltage is stuck at 291.5 V. Modules also age.",
            "Die Spannung hängt bei 291,5 V fest. Module altern auch.",
        ),
        (
            "No string of the combiner B.2 makes power, while others work.",
            "Kein String am Anschlusskasten B.2 liefert Leistung, während andere arbeiten.",
        ),
        ("not judged: it is paused", "nicht beurteilt: er ist pausiert"),
        ("An older release's {words}.", "An older release's {words}."),
    ],
)
def test_stored_english_is_retold(english, german):
    with speaking("de"):
        assert retell(english).replace("\xa0", " ") == german
    assert retell(english) == english


def test_all_advice_and_numbers_and_dates():
    with speaking("de"):
        assert not any(ENGLISH.search(retell(cause.advice)) for cause in CAUSES.values())
        shown = (
            formatting.quantity(1234.5, "Wh"),
            formatting.money(1234.5, "EUR"),
            formatting.date(1_772_400_000),
        )
    assert [it.replace("\xa0", " ") for it in shown] == ["1,23 kWh", "1.234,50 €", "1. März 2026"]


def test_a_site_s_pages_are_in_its_language(tmp_path):
    rig = Rig(tmp_path, has_password=True, sites={"farm": {"language": "DE"}}).log_in()
    rig.feed(into_the_outage()[0]).feed(into_the_outage("other")[0])
    [incident] = rig.faults("site=farm")
    for path in (
        "?",
        "?string=east&",
        "energy?",
        "energy?period=2025&",
        "incidents?",
        "settings?",
        f"incident?id={incident['id']}&",
    ):
        shown = rig.text(f"{path}site=farm")
        assert not ENGLISH.search(shown) and "maschinell" in shown
    assert rig.text().startswith("2 plants need a look") and "Look at" in incident["message"]


def test_a_report_is_in_the_settings_language(tmp_path):
    (tmp_path / "plant.toml").write_text('language = "de"\nprice = 0.3\n')
    report = replay(tmp_path, {"a": plant(Fault("outage", 35, 2))}, "--config", str(tmp_path / "plant.toml"))
    shown = re.sub("<[^>]+>", " ", report.read_text().partition("<main>")[2].partition("<pre>")[0])
    assert not ENGLISH.search(shown) and re.search(r"1 Störung über .* \d,\d\d\xa0€", shown, re.S)
