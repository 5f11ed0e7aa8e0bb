"""The frame of every page, and the parts of a simple one. Any `str` is escaped; `Markup` is not."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pvedge import language
from pvedge.outputs import formatting

_templates = Environment(
    loader=PackageLoader("pvedge.outputs.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)


def _tr(text: str, /, **fields: object) -> Markup:
    """The fields are escaped. A catalog is our own, so its text may hold markup."""
    return Markup(language.pattern(text)).format(**fields)


def _trn(text: str, plural: str, count: int, /, **fields: object) -> Markup:
    return Markup(language.pattern(text, plural, count)).format(n=language.number(f"{count:,}"), **fields)


_templates.globals.update(formatting=formatting, language=language, retell=language.retell, tr=_tr, trn=_trn)


def render(template: str, **context: object) -> Markup:
    return Markup(_templates.get_template(template).render(context))


@cache
def _inline(*names: str) -> tuple[Markup, str]:
    """The text of these static files, and the hash by which the security policy lets it run."""
    text = "".join((files("pvedge.outputs.web") / "static" / name).read_text("utf-8") for name in names)
    return Markup(text), f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def page(title: str, *parts: Markup, navigation: Markup | None = None, live: bool = False) -> str:
    """A self-contained document. With no `navigation` it is meant as a file. A `live` one updates itself."""
    style, style_hash = _inline("page.css", "charts.css")
    script, script_hash = _inline("charts.js", "live.js") if live else _inline("charts.js")
    own = "'none'" if navigation is None else "'self'"
    policy = (
        f"default-src 'none'; style-src {style_hash}; script-src {script_hash}; img-src data:; "
        f"connect-src {own}; form-action {own}; base-uri 'none'"
    )
    head = {"title": title, "style": style, "script": script, "policy": Markup(policy)}
    return str(render("page.html", parts=parts, live=live, navigation=navigation, **head))


def section(title: str, *parts: Markup) -> Markup:
    return Markup("<section><h2>{}</h2>{}</section>").format(title, Markup().join(parts))


def paragraph(text: str) -> Markup:
    return Markup("<p>{}</p>").format(text)


def grid(*parts: Markup) -> Markup:
    """Side by side where there is room."""
    return Markup('<div class="grid">{}</div>').format(Markup().join(parts))


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """Columns after the first are set to the right, as for numbers."""
    return render("table.html", titles=titles, rows=rows)
