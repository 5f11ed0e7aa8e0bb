"""The routes of the pages and files. Each is served under `/`, and under a customer's `/shared/LINK/`."""

import math
import re
import threading
import time
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING
from urllib.parse import urlencode

from flask import g, jsonify, redirect, request, session
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from werkzeug.exceptions import BadRequest, Forbidden, HTTPException, NotFound

from pvedge.errors import UserError
from pvedge.language import LANGUAGES, retell, speaking, tr
from pvedge.outputs.http import text
from pvedge.outputs.output import Context
from pvedge.outputs.web import changes
from pvedge.outputs.web.access import Access, check_form, form_token
from pvedge.outputs.web.drawing.html import page, render
from pvedge.outputs.web.pages import downloads
from pvedge.outputs.web.pages.energy_page import energy_page
from pvedge.outputs.web.pages.fleet import Fleet, Viewer
from pvedge.outputs.web.pages.incident_page import incident_page, incidents_page
from pvedge.outputs.web.pages.live_page import overview, string_page
from pvedge.outputs.web.pages.page_data import PageData
from pvedge.outputs.web.pages.plain_list import plain_list
from pvedge.outputs.web.pages.plants_page import plants_page
from pvedge.outputs.web.pages.visit import Visit

if TYPE_CHECKING:
    from pvedge.outputs.web.pages.setup import Setup

View = Callable[[Visit, Mapping[str, str]], ResponseReturnValue]

FRESH_S_PER_STRING = 0.002  # how long a snapshot is reused: four seconds with 2,000 strings
LIVE_PAGES_KEPT = 8
NO_SITE = "/"  # a name that no site can have


def serve_pages(context: Context) -> PageData:
    """Adds the routes, and returns the output that collects their data."""
    Routes(context, data := PageData(context))
    return data


def first_page(visit: Visit, asked: Mapping[str, str]) -> str:
    if "string" in asked:
        return string_page(visit, visit.strings(asked["string"] or "/")[0])
    is_fleet = not visit.site and len(visit.fleet.sites) > 1 and not asked.keys() & {"q", "state", "page"}
    return (plants_page if is_fleet else overview)(visit, asked)


class Routes:
    def __init__(self, context: Context, data: PageData) -> None:
        app = context.http.app
        self._context, self._data, self._settings = context, data, context.settings
        self._access = Access(app, context.settings, data.presentation.answers)
        self._lock = threading.Lock()  # one page at a time leaves the daemon's loop its share of the GIL
        self._setup_lock = threading.Lock()
        self._fresh_until = -math.inf
        self._live_pages: dict[tuple[Viewer, bytes], str] = {}
        views: dict[str, View] = {
            "": self._first,
            "energy": energy_page,
            "incident": self._incident,
            "incidents": incidents_page,
            "settings": self._settings_page,
            "energy.csv": downloads.energy_csv,
            "intervals.csv": downloads.intervals_csv,
            "incidents.csv": downloads.incidents_csv,
            "api/v1/sites": downloads.sites_json,
            "api/v1/incidents": downloads.incidents_json,
            "api/v1/intervals": downloads.intervals_json,
        }
        for path, view in views.items():
            methods = ["GET", "POST"] if path in ("incident", "settings") else ["GET"]
            serve = partial(self._serve, view)
            for prefix in ("/", "/shared/<link>/"):
                app.add_url_rule(prefix + path, f"/{path}", serve, methods=methods)
        # Flask's own redirect would lose a proxy's path.
        app.add_url_rule("/shared/<link>", "slash", lambda link: redirect(f"./{link}/"))
        app.add_url_rule("/login", view_func=self._login, methods=["GET", "POST"])
        app.add_url_rule("/setup", view_func=self._set_up, methods=["GET", "POST"])
        app.register_error_handler(HTTPException, self._error)

    def _serve(self, view: View, link: str | None = None) -> ResponseReturnValue:
        with speaking(self._settings.language):
            viewer = self._access.viewer(link)
        if viewer is None:
            return self._ask_for_password()
        with self._lock, self._data.records() as records:
            fleet = self._fleet()
            if request.path == "/" and not _wants_html():
                return text(plain_list(fleet.snapshot))
            is_new = not (self._settings.devices or fleet.sites)
            if is_new and request.full_path == "/?" and self._may_set_up(viewer):
                return redirect("setup")
            name = request.args.get("site") or None
            if request.path.endswith("/incident"):
                name = next((it.site for it in records.events_of(request.args.get("id", ""))), NO_SITE)
            if viewer.site:  # a customer must not learn which other sites exist
                name = viewer.site if name in (None, viewer.site) else NO_SITE
            elif name is None and len(fleet.sites) == 1:
                [name] = fleet.sites
            g.language = self._settings.language_of(viewer.site or name)
            with speaking(g.language):
                if name is not None and name not in fleet.sites:
                    raise NotFound(tr("It has not been heard yet, or it was forgotten."))
                visit = Visit(fleet, records, self._data, viewer, fleet.sites.get(name or ""))
                try:
                    return view(visit, request.args)
                except UserError as error:
                    raise BadRequest(str(error)) from None

    def _fleet(self) -> Fleet:
        if time.monotonic() >= self._fresh_until:
            context = self._context
            self._last_fleet = Fleet(context.snapshot(), context.health_problem(), self._data.presentation)
            self._live_pages.clear()
            self._fresh_until = time.monotonic() + FRESH_S_PER_STRING * len(self._last_fleet.strings)
        return self._last_fleet

    def _first(self, visit: Visit, asked: Mapping[str, str]) -> ResponseReturnValue:
        if (key := (visit.viewer, request.query_string)) not in self._live_pages:
            if len(self._live_pages) >= LIVE_PAGES_KEPT:
                self._live_pages.clear()
            began = time.thread_time()
            self._live_pages[key] = first_page(visit, asked)
            self._fresh_until += 2 * (time.thread_time() - began)  # a slow page is reused for longer
        return self._live_pages[key]

    def _change(self, visit: Visit, change: Callable[[Context, str, Mapping[str, str]], None]) -> str | None:
        """Has the loop apply the posted form to the visit's site. Returns why it was refused, or None."""
        site, form = visit.the_site.name, request.form.to_dict()
        check_form(visit.viewer)
        try:
            self._context.perform(lambda: change(self._context, site, form))
        except UserError as error:
            return retell(str(error))
        self._fresh_until = -math.inf
        return None

    def _incident(self, visit: Visit, asked: Mapping[str, str]) -> ResponseReturnValue:
        if request.method != "POST":
            return incident_page(visit, asked, form_token(visit.viewer))
        query = {"id": asked["id"]}
        if error := self._change(visit, partial(changes.answer, incident=asked["id"])):
            return incident_page(visit, request.form.to_dict() | query, form_token(visit.viewer), error), 400
        return redirect(f"incident?{urlencode(query)}", 303)

    def _settings_page(self, visit: Visit, asked: Mapping[str, str]) -> ResponseReturnValue:
        if visit.viewer.site:
            raise NotFound
        error, action = None, request.form.get("action")
        if request.method == "POST":
            if action == "logout":
                check_form(visit.viewer)
                session.clear()
                return redirect("login", 303)
            if not (error := self._change(visit, changes.change_site)):
                return redirect(visit.link("settings", done=action), 303)
        return visit.page(
            tr("Settings"),
            "settings.html",
            token=form_token(visit.viewer),
            error=error,
            done=asked.get("done"),
            may_set_up=self._may_set_up(visit.viewer),
            has_login="token" in session,
        ), 400 if error else 200

    def _may_set_up(self, viewer: Viewer) -> bool:
        return viewer.can_change and self._context.settings_file is not None

    @cached_property
    def _setup(self) -> "Setup":
        from pvedge.outputs.web.pages.setup import Setup  # it loads Home Assistant's client

        assert self._context.settings_file
        return Setup(self._context, self._context.settings_file)

    def _set_up(self) -> ResponseReturnValue:
        g.language = self._settings.language
        if "language" not in self._settings.model_fields_set:
            g.language = request.accept_languages.best_match(LANGUAGES, "en")
        with speaking(g.language):
            if (viewer := self._access.viewer(None)) is None:
                return self._ask_for_password()
            if not self._may_set_up(viewer):
                reason = tr("Setting up here needs a password, and a settings file that pvedge may write.")
                raise Forbidden(reason)
            if request.method == "POST":
                check_form(viewer)
            with self._setup_lock:
                return self._setup.answer(request.form, form_token(viewer))

    def _ask_for_password(self) -> ResponseReturnValue:
        if _wants_html() and "/api/" not in request.path:
            return redirect("login?" + urlencode({"next": request.full_path[1:].rstrip("?")}), 303)
        return text("a password is needed\n"), 401, {"WWW-Authenticate": 'Basic realm="pvedge"'}

    def _login(self) -> ResponseReturnValue:
        wanted, is_post = request.args.get("next", ""), request.method == "POST"
        password = request.form.get("password", "")
        with speaking(self._settings.language):
            if not self._access.has_password or (is_post and self._access.log_in(password)):
                is_ours = re.fullmatch(r"[a-z.]*(\?[!-~]*)?", wanted) and not wanted.startswith(".")
                return redirect(f"./{wanted if is_ours else ''}", 303)
            form = render("login.html", is_wrong=is_post)
            return page(tr("Log in"), form, navigation=Markup()), 403 if is_post else 200

    def _error(self, error: HTTPException) -> ResponseReturnValue:
        status, headers = error.code or 500, [it for it in error.get_headers() if it[0] != "Content-Type"]
        is_ours = error.description != type(error).description
        reason = error.description if is_ours and error.description else error.name.lower()
        if "/api/" in request.path:
            return jsonify(error=reason), status, headers
        if not _wants_html():
            return text(f"{reason}\n"), status, headers
        with speaking(g.get("language", self._settings.language)):
            title = tr("Not found") if status == 404 else tr("That did not work")
            body = render("error.html", title=title, reason=reason)
            return page(title, body, navigation=Markup()), status, headers


def _wants_html() -> bool:
    return "text/html" in request.headers.get("Accept", "")
