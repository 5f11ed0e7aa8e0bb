"""The words in column titles, in the languages of the common portals."""

import re
from functools import lru_cache

from pvedge.sources.files.tables.text import without_accents

_LEXICON = {
    # What is measured
    "voltage": "v u volt volts voltage vol spannung spanning tension tensione tensao voltaje",
    "current": "i amp amps amperes current curr cur strom stroom courant corriente corrente",
    "power": "p w watt watts power pwr leistung vermogen puissance potencia potenza",
    "temperature": "t temp tmp temperature temperatur temperatuur temperatura",
    "irradiance": "irr irrad irradiance irradiation insolation pyranometer piranometro pyr einstrahlung "
    "bestrahlung instraling ensoleillement irradiancia irradiacion irradiacao irraggiamento",
    "radiation": "radiation rad strahlung straling rayonnement radiacion radiacao radiazione",
    "wind": "wind ws wspd vent viento vento",
    "speed": "speed spd vel velocity geschwindigkeit snelheid vitesse velocidad velocidade velocita",
    "humidity": "rh hum humidity feuchte feuchtigkeit vochtigheid humidite humedad umidade umidita",
    "energy": "energy yield ertrag energie energia opbrengst gesamtertrag eac edc epv",
    "charge": "soc ladezustand ladestand",
    # Where
    "dc": "dc cc gleich mp",
    "pv": "pv array fv photovoltaic photovoltaik photovoltaique fotovoltaico fotovoltaica",
    "ac": "ac ca wechsel active wirk output",
    "out": "out",  # an inverter's output, or outdoors
    "module": "module modules mod modul modulo cell zell zellen bom",
    "panel": "panel panels paneel panneau pannello painel",
    "air": "air ambient amb outdoor outside exterior umgebung umgebungs aussen luft buiten lucht ambiante "
    "exterieure ambiente aire aria",
    "plane": "poa gti gpoa plane modulebene",
    "tilt": "tilt tilted inclined geneigt",
    "horizontal": "ghi horizontal horiz hor",
    "global": "global globale",
    "input": "string str strang mppt mpp tracker input eingang ch channel kanal cb combiner",
    "device": "inverter inv wr wechselrichter omvormer onduleur inversor sys system device gerat",
    "site": "site plant anlage",
    "source": "source serial sn seriennummer",
    "id": "id key name no nr number",
    # When
    "date": "date datum data fecha day dia tag jour",
    "clock": "time zeit uhrzeit tijd hour hr hora ora heure hhmm hhmmss",
    "stamp": "timestamp ts stamp zeitstempel zeitpunkt epoch unix utc",
    # Words that add nothing
    "plain": "and und local lokale avg average mean mittel mittelwert inst value actual measured real "
    "total tot of the in de del du di da la solar sun sensor relative rel production produced "
    "generation generated erzeugung aktuelle ms",
    # Words that mark a total over time
    "amount": "sum daily today tages heute month monthly annual yearly lifetime cumulative accumulated "
    "counter",
    # Words that mark a quantity that pvedge does not read
    "other": "max min maximum minimum peak std stdev sd limit "
    "setpoint set rated nominal expected forecast predicted estimated simulated model clear clearsky "
    "normalized normalised specific ratio status state alarm error flag loss losses factor reactive apparent "
    "blind schein var frequency phase phs battery batt bat batterie akku bus load consumption consumed "
    "verbrauch bezug import export grid netz meter house home charge charging discharge backup eps leakage "
    "leak residual insulation isolation fault ground earth direction dir richtung gust chill dew point "
    "feels indoor inside internal diffuse diffus direct direkt normal dni dhi gni uv albedo reflected rear "
    "net longwave angle hours potential available exported imported purchased einspeisung "
    "charged discharged",
}
MEANING = {word: meaning for meaning, words in _LEXICON.items() for word in words.split()}
MEASURED = {"voltage", "current", "power", "temperature", "irradiance", "radiation", "wind", "humidity"}
MEASURED |= {"energy", "charge", "plane", "horizontal"}
TIME_MEANINGS = {"date", "clock", "stamp"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")


def _split_compound(word: str, is_start: bool = True) -> list[str] | None:
    """Splits a word such as `vdc` or `modultemperatur` into known words. None if that is not possible."""
    if word in MEANING and (is_start or len(word) > 1):
        return [word]
    for cut in range(len(word) - 2, 0 if is_start else 1, -1):
        rest = _split_compound(word[cut:], False) if word[:cut] in MEANING else None
        if rest and (cut > 1 or MEANING[rest[0]] != "plain" or len(rest[0]) > 2):  # "ptot", but not "pin"
            return [word[:cut], *rest]
    return None


def _expand(word: str, has_point: bool) -> str:
    """Expands an abbreviation such as `pyrano` or `Tens.` to a known word."""
    if word in MEANING or len(word) < (3 if has_point else 5):
        return word
    return next((known for known in MEANING if known.startswith(word)), word)


@lru_cache(maxsize=4096)
def words_of(title: str) -> tuple[str, ...]:
    """Lower-case words and numbers, without accents."""
    plain = without_accents(title[:200].replace("ß", "ss"))
    words: list[str] = []
    for match in _WORD.finditer(plain):
        word, has_point = match[0].lower(), re.match(r"\.(?![a-z])", plain[match.end() :])
        words += (len(word) < 40 and _split_compound(word)) or [_expand(word, bool(has_point))]
    return tuple(words)


def meanings_of(title: str) -> set[str]:
    """The lexicon's keys for the title's words, with `unknown` for any other word or number."""
    return {MEANING.get(word, "unknown") for word in words_of(title)}


def is_time_title(title: str) -> bool:
    return bool(meanings_of(title) & TIME_MEANINGS)
