"""Who may see the pages, and who may change anything.

With no password, the pages are public and read-only. With one, a browser logs in, a program sends it with
each request, and a customer's link shows one site.
"""

import hmac
import os
import secrets
import threading
import time
import unicodedata
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from flask import Flask, g, request, session
from werkzeug.exceptions import Forbidden, NotFound, TooManyRequests

from pvedge.errors import UserError
from pvedge.incidents.answers import Answers
from pvedge.language import tr
from pvedge.outputs.web.pages.fleet import Viewer
from pvedge.settings import Settings, read_settings_text

LOGIN_DAYS = 90
GUESS_S = 900
GUESSES, ALL_GUESSES = 5, 50  # wrong passwords allowed in GUESS_S, from one address and from all together
SESSION_KEY = "session.key"


def _encoded(password: str) -> bytes:
    """Normalised, since keyboards encode an umlaut in different ways and a phone adds a trailing space."""
    return unicodedata.normalize("NFC", password.strip()).encode(errors="replace")


def read_password(path: Path) -> bytes:
    """Raises UserError."""
    if not (password := _encoded(read_settings_text(path))):
        raise UserError("setting http.password_file: the file is empty")
    return password


def _session_key(folder: Path) -> bytes:
    """It is stored if the disk allows, so that a restart logs nobody out."""
    path, key = folder / SESSION_KEY, secrets.token_bytes(32)
    with suppress(OSError):
        if path.exists() and len(stored := path.read_bytes()) == len(key):
            return stored
        with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(key)
    return key


class Access:
    def __init__(self, app: Flask, settings: Settings, answers: Answers) -> None:
        self._answers, path = answers, settings.http.password_file
        self._password = read_password(path) if path else None
        self._guesses: list[tuple[float, str | None]] = []  # wrong ones: when, and from where
        self._lock = threading.Lock()
        self._proxy, self._proxy_token = settings.http.trusted_proxy, secrets.token_urlsafe()
        if self._password:  # it is part of the key, so a new password ends every login
            app.secret_key = hmac.digest(_session_key(settings.state_dir), self._password, "sha256")
        app.config.update(
            SESSION_COOKIE_NAME=f"pvedge_{settings.http.port}",  # a host's ports share their cookies
            SESSION_COOKIE_SAMESITE="Lax",
            PERMANENT_SESSION_LIFETIME=timedelta(LOGIN_DAYS),
        )

    @property
    def has_password(self) -> bool:
        return self._password is not None

    def viewer(self, link: str | None) -> Viewer | None:
        """None for someone who has yet to log in."""
        if link is not None:
            for answer in self._answers.all_standing("link"):
                if hmac.compare_digest(_encoded(link), _encoded(answer.note or "")):
                    return Viewer(answer.subject.partition("/")[0])
            raise NotFound(tr("This link is not valid, or has been withdrawn."))
        if self._proxy and request.remote_addr == str(self._proxy):
            g.token = self._proxy_token
            return Viewer(can_change=True)
        if self._proxy and not self.has_password:
            raise Forbidden(tr("These pages are served through Home Assistant or another proxy only."))
        if not self.has_password:
            return Viewer()
        if "token" in session:
            g.token = session["token"]
            return Viewer(can_change=True)
        given = request.authorization
        return Viewer() if given and self._is_right(given.password or given.token or "") else None

    def log_in(self, password: str) -> bool:
        if is_right := self._is_right(password):
            session.permanent, session["token"] = True, secrets.token_urlsafe()
        return is_right

    def _is_right(self, password: str) -> bool:
        with self._lock:
            now, address = time.monotonic(), request.remote_addr
            self._guesses = [guess for guess in self._guesses if now - guess[0] < GUESS_S]
            if len(self._guesses) >= ALL_GUESSES or sum(it == address for _, it in self._guesses) >= GUESSES:
                raise TooManyRequests(
                    tr("Too many wrong passwords. Try again in 15 minutes."), retry_after=GUESS_S
                )
            if not (is_right := hmac.compare_digest(_encoded(password), self._password or b"\0")):
                self._guesses.append((now, address))
            return is_right


def form_token(viewer: Viewer) -> str:
    return g.token if viewer.can_change else ""


def check_form(viewer: Viewer) -> None:
    """The CSRF check: another website can make a browser send a form, but cannot read its token."""
    if not viewer.can_change:
        raise Forbidden(tr("These pages are read-only."))
    if not hmac.compare_digest(_encoded(request.form.get("token", "")), _encoded(form_token(viewer))):
        raise Forbidden(tr("The form is out of date. Open the page again."))
