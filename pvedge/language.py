"""Translates pages, reports and messages. Each language other than English has one file in `locale`.

Events are stored and published in English, so `retell` translates them when they are shown.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from gettext import NullTranslations
from pathlib import Path

from babel import Locale, numbers
from babel.messages import Catalog, mofile, pofile
from babel.support import Translations

FOLDER = Path(__file__).parent / "locale"
LANGUAGES = ("en", *sorted(path.stem for path in FOLDER.glob("*.po")))
_FIELD = re.compile(r"\{(\w+)[^}]*\}")
_NUMBER = re.compile(r"[-+]?[\d,.]+%?")

_language = ContextVar("language", default="en")


@contextmanager
def speaking(language: str) -> Iterator[None]:
    token = _language.set(language)
    try:
        yield
    finally:
        _language.reset(token)


def current() -> str:
    return _language.get()


@cache
def catalog(language: str) -> Catalog:
    with (FOLDER / f"{language}.po").open("rb") as file:
        return pofile.read_po(file, language)


@cache
def _translations(language: str) -> NullTranslations:
    if language == "en":
        return NullTranslations()
    mofile.write_mo(compiled := io.BytesIO(), catalog(language))
    return Translations(io.BytesIO(compiled.getvalue()))


def translatable(text: str) -> str:
    """Marks text for the catalogs without translating it. That is done later, where it is shown."""
    return text


def pattern(text: str, plural: str | None = None, n: int = 1) -> str:
    """The translation, with its fields still to be filled."""
    translations = _translations(current())
    return translations.gettext(text) if plural is None else translations.ngettext(text, plural, n)


def tr(text: str, /, **fields: object) -> str:
    return pattern(text).format(**fields)


def trn(text: str, plural: str, count: int, /, **fields: object) -> str:
    """Picks the singular or plural by `count`, which also fills the field `n`."""
    return pattern(text, plural, count).format(n=number(f"{count:,}"), **fields)


@cache
def _separators(language: str) -> dict[int, str]:
    locale = Locale.parse(language)
    return {ord("."): numbers.get_decimal_symbol(locale), ord(","): numbers.get_group_symbol(locale)}


def number(text: str) -> str:
    """A number in Python's format, with the language's separators and its space before a percent sign."""
    text = text.translate(_separators(current()))
    return tr("{number}%", number=text[:-1]) if text.endswith("%") else text


def sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.) ", text)


def retell(text: str) -> str:
    """Translate English text whose fields are filled already. A sentence that no catalog has is kept."""
    return text if current() == "en" else " ".join(_translate_filled(current(), it) for it in sentences(text))


@cache
def _matchers(language: str) -> list[tuple[re.Pattern[str], str]]:
    """A regular expression for each catalog text that has fields. The longest fixed text comes first."""
    texts = [it.id for it in catalog(language) if isinstance(it.id, str) and _FIELD.search(it.id)]
    expressions = []
    for text in sorted(texts, key=lambda text: -len(_FIELD.sub("", text))):
        parts = _FIELD.split(text)
        joined = "".join(f"(?P<{it}>.+)" if place % 2 else re.escape(it) for place, it in enumerate(parts))
        expressions.append((re.compile(joined), text))
    return expressions


@lru_cache(maxsize=1024)
def _translate_filled(language: str, text: str) -> str:
    if _NUMBER.fullmatch(text):
        return number(text)
    if text and (translated := pattern(text)) != text:
        return translated
    if pattern(f"{text}.") != f"{text}.":
        return pattern(f"{text}.").removesuffix(".")
    for expression, known in _matchers(language):
        # A field may hold a whole sentence without its full stop.
        if match := expression.fullmatch(text) or expression.fullmatch(f"{text}."):
            fields = {name: _translate_filled(language, value) for name, value in match.groupdict().items()}
            filled = _FIELD.sub(r"{\1}", pattern(known)).format(**fields)
            return filled if text.endswith(".") else filled.removesuffix(".")
    return text
