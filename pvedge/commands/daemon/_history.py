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
    """Returns the names of the devices whose import has to be tried again later."""
    recorded: set[Key] = set()
    with suppress(sqlite3.Error), reading(settings.state_dir) as records:
        recorded = set(records.positions())
    due = {
        name: device
        for name, device in settings.devices.items()
        if device.is_home_assistant and _has_new_strings(device, recorded)
    }
    # After a crash, the daemon has to apply its journal first.
    if not due or journal_files(settings.state_dir):
        return set(due)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # safe, since an import writes only at its end
    with closing(_ProgressReporter(settings)) as progress:
        return {name for name in due if not _import(settings, name, recorded, progress)}


def _has_new_strings(device: DeviceSettings, recorded: set[Key]) -> bool:
    own = {string for site, string in recorded if site == device.site}
    return bool(device.strings.keys() - own) if device.strings else not own


def _import(settings: Settings, name: str, recorded: set[Key], progress: "_ProgressReporter") -> bool:
    """Returns False if the device was unreachable, so that the import should be tried again."""
    device = settings.devices[name]

    async def fetch(client: Client) -> list[Reading]:
        strings, _ = await strings_to_follow(client, device)
        new = {string: fields for string, fields in strings.items() if (device.site, string) not in recorded}
        if "recorder" not in (await client.get_config())["components"]:
            return []
        return await past_readings(client, device.site, new, device.timezone)

    try:
        progress.update(0.0)
        days = import_history(settings, ask(device, fetch), progress.update)
    except Unreachable as error:
        log.debug("The history of devices.%s has to wait: %s", name, error)
        return False
    except UserError as error:
        log.error("The history of devices.%s was not imported: %s", name, error)
    else:
        log.info("Imported %d days of Home Assistant's statistics, devices.%s", days, name)
    return True


class _ProgressReporter:
    """During an import, extends systemd's timeout and answers HTTP requests with 503 and the progress."""

    def __init__(self, settings: Settings) -> None:
        self._systemd, self._language, self._time = SystemdNotifier(), settings.language, 0.0
        self._http = HttpServer(settings.http)
        self._http.app.before_request(self._answer)
        self._http.start()

    def update(self, time: float) -> None:
        self._time = time
        self._systemd.ask_for_time("importing Home Assistant's statistics")

    def _answer(self) -> Response:
        if "text/html" not in request.headers.get("Accept", ""):
            return text("importing Home Assistant's statistics\n", 503)
        with speaking(self._language):
            title = tr("Reading your plant's history")
            month = formatting.month(self._time) if self._time else ""
            body = page(title, render("importing.html", title=title, month=month), navigation=Markup())
        return Response(body, 503, {"Refresh": "2"})

    def close(self) -> None:
        self._http.close()
