"""Before the daemon starts: imports Home Assistant's statistics of the strings that have no records yet."""

import signal
import sqlite3
import sys
from contextlib import closing, suppress

from flask import Response, request
from markupsafe import Markup

from pvedge.daemon.systemd import SystemdNotifier
from pvedge.errors import UserError
from pvedge.language import speaking, tr
from pvedge.logs import log
from pvedge.outputs import formatting
from pvedge.outputs.http import HttpServer, text
from pvedge.outputs.web.drawing.html import page, render
from pvedge.readings import Key, Reading
from pvedge.settings import Settings
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.home_assistant.connection import Client, Unreachable, ask
from pvedge.sources.home_assistant.plant import strings_to_follow
from pvedge.sources.home_assistant.statistics import past_readings
from pvedge.storage.directory import reading
from pvedge.storage.journal import journal_files
from pvedge.studies.history import import_history


def import_statistics(settings: Settings) -> set[str]:
    """Returns the devices for which that is still to be done."""
    held: set[Key] = set()
    with suppress(sqlite3.Error), reading(settings.state_dir) as records:
        held = set(records.positions())
    due = {
        name: device
        for name, device in settings.devices.items()
        if device.is_home_assistant and _has_new_strings(device, held)
    }
    if not due or journal_files(settings.state_dir):  # after a crash, the daemon has to start and stop first
        return set(due)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # nothing is written before the end
    with closing(_Progress(settings)) as progress:
        return {name for name, device in due.items() if not _import(settings, name, device, held, progress)}


def _has_new_strings(device: DeviceSettings, held: set[Key]) -> bool:
    own = {string for site, string in held if site == device.site}
    return bool(device.strings.keys() - own) if device.strings else not own


def _import(
    settings: Settings, name: str, device: DeviceSettings, held: set[Key], progress: "_Progress"
) -> bool:
    """Returns False if it is worth another try."""

    async def fetch(client: Client) -> list[Reading]:
        strings, _ = await strings_to_follow(client, device)
        new = {string: fields for string, fields in strings.items() if (device.site, string) not in held}
        return (
            await past_readings(client, device.site, new, device.timezone)
            if "recorder" in (await client.get_config())["components"]
            else []
        )

    try:
        progress.note(None)
        days = import_history(settings, ask(device, fetch), progress.note)
    except Unreachable as error:
        log.debug("The history of devices.%s has to wait: %s", name, error)
        return False
    except UserError as error:
        log.error("The history of devices.%s was not imported: %s", name, error)
    else:
        log.info("Imported %d days of Home Assistant's statistics, devices.%s", days, name)
    return True


class _Progress:
    """Keeps systemd, the health check and a waiting owner patient."""

    def __init__(self, settings: Settings) -> None:
        self._systemd, self._language, self._time = SystemdNotifier(), settings.language, 0.0
        self._http = HttpServer(settings.http)
        self._http.app.before_request(self._answer)
        self._http.start()

    def note(self, time: float | None) -> None:
        self._time = time or 0.0
        self._systemd.ask_for_time("importing Home Assistant's statistics")

    def _answer(self) -> Response:
        if "text/html" not in request.headers.get("Accept", ""):
            return text("importing Home Assistant's statistics\n", 503)
        with speaking(self._language):
            title, month = (
                tr("Reading your plant's history"),
                formatting.month(self._time) if self._time else "",
            )
            body = page(title, render("importing.html", title=title, month=month), navigation=Markup())
        return Response(body, 503, {"Refresh": "2"})

    def close(self) -> None:
        self._http.close()
