"""Numbers as people and spreadsheets write them: decimal commas, thousands signs, a unit after them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from pvedge.sources.files.tables.text import clean
from pvedge.units import Unit, find_unit

Number = tuple[float, Unit | None]  # with the unit that is written after it
NO_NUMBER: Number = math.nan, None

_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>[.,]?\d(?:[\d.,]|[ '\u2019](?=\d{3}))*)(?P<exponent>e[-+]?\d+)?"
    r"(?P<after>[-)]?) ?(?P<unit>.*)",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"-?\d+\.?\d*")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is 1234 in English and 1.234 in German
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])(?:\d{2,3}\1)*\d{3}(?:(?!\1)[.,]\d*)?")
_OTHER_SIGN = {".": ",", ",": "."}
_WORDS_FOR_MISSING = frozenset({"", "-", "--", "---", "n/a", "#n/a", "na", "nan", "none", "null"})


class AmbiguousNumber(Exception):
    """A number whose one sign may be a decimal sign or a thousands sign."""


def _split(cell: str) -> re.Match[str] | None:
    text = unicodedata.normalize("NFKC", clean(cell).replace("º", "°")).lstrip("'")
    match = _NUMBER.fullmatch(text.replace("−", "-").replace("\u2013", "-"))
    if not match or (match["sign"] == "(") != (match["after"] == ")"):
        return None
    return match if not match["unit"] or find_unit(match["unit"]) else None


def _decimal_sign(digits: str) -> str:
    """The only decimal sign that these digits can have; empty if either is possible."""
    if _AMBIGUOUS.fullmatch(digits):
        return ""
    if grouped := _GROUPED.fullmatch(digits):
        return _OTHER_SIGN[grouped[1]]
    signs = re.findall("[.,]", digits)
    return signs[0] if len(signs) == 1 else ""


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _WORDS_FOR_MISSING


def is_number(cell: str) -> bool:
    try:
        return not math.isnan(parse_number(cell, ".,")[0])
    except ValueError:
        return False


def parse_number(cell: str, decimal_signs: str) -> Number:
    """NaN if it is missing. Raises ValueError or AmbiguousNumber.

    `decimal_signs` is used only for ambiguous numbers such as 1,234. It is empty if the sign is unknown.
    """
    if decimal_signs == "." and _PLAIN.fullmatch(cell):
        return float(cell), None
    if is_missing(cell):
        return NO_NUMBER
    if not (match := _split(cell)):
        raise ValueError(cell)
    digits = re.sub("[ '\u2019]", "", match["digits"])
    if ambiguous := _AMBIGUOUS.fullmatch(digits):
        if not decimal_signs and not match["exponent"]:
            raise AmbiguousNumber(cell)
        if ambiguous[1] not in decimal_signs and not match["exponent"]:
            digits = digits.replace(ambiguous[1], "")
    elif grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    number = float(digits.replace(",", ".") + (match["exponent"] or ""))
    is_negative = match["sign"] == "-" or bool(match["after"])
    return -number if is_negative else number, find_unit(match["unit"])


def proven_signs(cells: Iterable[str]) -> str:
    """The signs that are certainly a decimal sign in at least one of the cells."""
    distinct = set(cells)

    def is_proven(sign: str) -> bool:
        matches = (_split(cell) for cell in distinct if sign in cell or cell.count(_OTHER_SIGN[sign]) > 1)
        return any(match and _decimal_sign(match["digits"]) == sign for match in matches)

    return "".join(filter(is_proven, ".,"))


def likely_signs(cells: list[str], delimiter: str, proven_elsewhere: str) -> str:
    """A guess for a column whose own cells prove no decimal sign; empty if it cannot be guessed."""
    # In a column that also holds 987, the cell 1.007 may well mean 1007.
    has_hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)
    has_commas = any("," in cell for cell in cells)
    if delimiter == "," and not has_commas:
        return "."
    if delimiter == ";" and has_commas and not has_hundreds:
        return ","
    if len(proven_elsewhere) == 1:
        return proven_elsewhere
    return "" if has_hundreds or has_commas else ".,"
