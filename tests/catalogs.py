"""Brings each language's file up to date with the source, and lists what is not translated.

python -m tests.catalogs [NEW_LANGUAGE]
"""

import ast
import sys
from pathlib import Path

from babel.messages import Catalog, pofile
from babel.messages.extract import extract_from_dir

from pvedge import language
from pvedge.causes import CAUSES
from pvedge.monitor.sight import REASONS

KEYWORDS = {"tr": (1,), "translatable": (1,), "trn": (1, 2)}
HEADER = r"""msgid ""
msgstr ""
"Language: {code}\n"
"Plural-Forms: {plural_forms}\n"
"Content-Type: text/plain; charset=utf-8\n"

"""
PACKAGE = Path(language.__file__).parent


def _in_python(path):
    """Babel's own reader misses a call inside an f-string."""
    calls = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call))
    for call in sorted(calls, key=lambda call: call.lineno):
        texts = call.args[: len(KEYWORDS.get(getattr(call.func, "id", ""), ()))]
        if texts and all(isinstance(text, ast.Constant) for text in texts):
            yield texts[0].value if len(texts) == 1 else tuple(text.value for text in texts)


def template():
    catalog = Catalog()
    texts = [text for path in sorted(PACKAGE.rglob("*.py")) for text in _in_python(path)]
    found = extract_from_dir(
        PACKAGE, [("**.html", "jinja2.ext:babel_extract")], {"**.html": {"silent": "false"}}, KEYWORDS
    )
    texts += [message for _, _, message, _, _ in found]
    for cause in CAUSES.values():
        texts += [cause.title, *language.sentences(cause.advice)]
    for text in [*texts, *(reason.words for reason in REASONS.values())]:
        catalog.add(text)
    return catalog


def main():
    for code in [*language.LANGUAGES[1:], *sys.argv[1:]]:
        catalog = language.catalog(code) if code in language.LANGUAGES else Catalog(code, fuzzy=False)
        catalog.update(template(), no_fuzzy_matching=True, update_creation_date=False)
        with (language.FOLDER / f"{code}.po").open("wb") as file:
            file.write(HEADER.format(code=code, plural_forms=catalog.plural_forms).encode())
            pofile.write_po(file, catalog, width=0, no_location=True, omit_header=True, ignore_obsolete=True)
        for message in catalog:
            if message.id and not all(message.string if message.pluralizable else [message.string]):
                print(f"{code}: {message.id!r}")


if __name__ == "__main__":
    main()
