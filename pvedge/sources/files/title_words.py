"""The words in column titles, in the languages of the common portals."""

import re
import unicodedata
from functools import lru_cache

_LEXICON = {
    # What is measured
    "voltage": "v u volt volts voltage vol spannung spanning tension tensione tensao voltaje",
    "current": "i amp amps amperes current curr cur strom stroom courant corriente corrente",
    "power": "p w watt watts power pwr leistung vermogen puissance potencia potenza",
    "temperature": "t temp tmp temperature temperatur temperatuur temperatura",
    "irradiance": "irr irrad irradiance irradiation insolation pyranometer pyr einstrahlung bestrahlung "
    "instraling ensoleillement irradiancia irradiacion irradiacao irraggiamento",
    "radiation": "radiation rad strahlung straling rayonnement radiacion radiacao radiazione",
    "wind": "wind ws wspd vent viento vento",
    "speed": "speed spd vel velocity geschwindigkeit snelheid vitesse velocidad velocidade velocita",
    "humidity": "rh hum humidity feuchte feuchtigkeit vochtigheid humidite humedad umidade umidita",
    # Where
    "dc": "dc cc gleich mp",
    "pv": "pv array",
    "ac": "ac ca wechsel active wirk output",
    "out": "out",  # of an inverter, or of doors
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
    # Words that make it something else
    "other": "max min maximum minimum peak std stdev sd sum daily today yield energy ertrag energie limit "
    "setpoint set rated nominal expected forecast predicted estimated simulated model clear clearsky "
    "normalized normalised specific ratio status state alarm error flag loss losses factor reactive apparent "
    "blind schein var frequency phase phs battery batt bat batterie akku bus load consumption consumed "
    "verbrauch bezug import export grid netz meter house home charge charging discharge backup eps leakage "
    "leak residual insulation isolation fault ground earth direction dir richtung gust chill dew point "
    "feels indoor inside internal diffuse diffus direct direkt normal dni dhi gni uv albedo reflected rear "
    "net longwave angle hours potential available",
}
MEANING = {word: meaning for meaning, words in _LEXICON.items() for word in words.split()}
TIME_MEANINGS = {"date", "clock", "stamp"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")


def _compound(word: str, is_start: bool = True) -> list[str] | None:
    """The known words that make up the likes of `vdc` and `modultemperatur`."""
    if word in MEANING and (is_start or len(word) > 1):
        return [word]
    for cut in range(len(word) - 2, 0 if is_start else 1, -1):
        rest = _compound(word[cut:], False) if word[:cut] in MEANING else None
        if rest and (cut > 1 or MEANING[rest[0]] != "plain"):  # one letter would make too much of "pin"
            return [word[:cut], *rest]
    return None


@lru_cache(maxsize=4096)
def words_of(title: str) -> tuple[str, ...]:
    """Lower-case words and numbers, without accents."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", title[:200].replace("ß", "ss")))
    words = (word.lower() for word in _WORD.findall(plain))
    return tuple(part for word in words for part in (len(word) < 40 and _compound(word)) or [word])


def meanings_of(title: str) -> set[str]:
    """`unknown` stands for any other word or number."""
    return {MEANING.get(word, "unknown") for word in words_of(title)}


def is_time_title(title: str) -> bool:
    return bool(meanings_of(title) & TIME_MEANINGS)
