"""The real store, monitor and pages in this process, with no broker and no socket."""

import html
import re
import threading
from types import SimpleNamespace

from pvedge.incidents import incidents
from pvedge.outputs.http import new_app
from pvedge.outputs.web import routes
from pvedge.settings import Settings
from pvedge.storage.answering import Answering
from pvedge.storage.durable import DurableMonitor
from tests.storage.test_durable import feed

PASSWORD = "Süden 42"
HTML = {"Accept": "text/html"}


def words(page):
    main = page.partition("<main>")[2].partition("</main>")[0]
    assert not re.search(r"\b(nan|inf|None)\b", main)
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", main)).split())


class Rig:
    def __init__(self, folder, has_password=False, **settings):
        """`silent_s`, `statuses` and `snapshot` change what the pages are told."""
        self.silent_s, self.statuses, self.snapshot = 0, None, {}
        folder.mkdir(exist_ok=True)
        if has_password:
            (folder / "password").write_text(f"{PASSWORD}\n")
            settings["http"] = settings.get("http", {}) | {"password_file": folder / "password"}
        self.settings = Settings(state_dir=folder / "state", **{"model": "physics"} | settings)
        self._start()

    def _start(self):
        self.durable = DurableMonitor(self.settings, 0)
        self.monitor, self.answering, self.app = self.durable.monitor, Answering(self.durable), new_app()
        self.app.testing = True
        parts = {name: getattr(self, name) for name in ("settings", "durable", "answering", "perform")}
        self.context = SimpleNamespace(
            **parts,
            http=SimpleNamespace(app=self.app),
            lock=threading.Lock(),
            settings_file=None,
            snapshot=self._snapshot,
            health_problem=lambda: None,
        )
        self._output, self.client = routes.serve_pages(self.context), self.app.test_client()

    def restart(self):
        self.durable.close(0)
        self._start()

    def perform(self, change):
        change()
        self.durable.commit(0)

    def _snapshot(self):
        statuses = self.statuses or [self.monitor.status(*key) for key in self.monitor.strings()]
        open_events = [event for status in statuses for event in status.open_events]
        known = {"store_writable": True, "services": {}, "damage": (), "outlooks": {}, "device_problems": {}}
        return SimpleNamespace(
            strings=[(status, self.silent_s) for status in statuses],
            incidents=incidents(self.durable.incidents.with_ended(open_events)),
            **known | self.snapshot,
        )

    def take(self, reading):
        [sample] = feed(self.durable, [reading])
        self._output.on_sample(sample)
        return sample

    def feed(self, readings):
        for reading in self.monitor.in_rounds(readings):
            self.take(reading)
            self.answering.watch_repairs()
        self.durable.saver.save_everything(0)
        return self

    def get(self, path="", client=None, **options):
        routes.FRESH_S_PER_STRING, kept = -1e6, routes.FRESH_S_PER_STRING  # each request sees the present
        try:
            return (client or self.client).get(f"/{path}", **{"headers": HTML} | options)
        finally:
            routes.FRESH_S_PER_STRING = kept

    def text(self, path="", client=None):
        response = self.get(path, client)
        assert response.status_code == 200, response.text
        return words(response.text)

    def log_in(self):
        assert self.client.post("/login", data={"password": PASSWORD}).status_code == 303
        return self

    def post(self, path, **fields):
        [token] = set(re.findall(r'name="token" value="(.+?)"', self.get("settings").text))
        return self.client.post(f"/{path}", data={"token": token} | fields, headers=HTML)

    def faults(self, query=""):
        return [it for it in self.get(f"api/v1/incidents?{query}").json if it["severity"] == "fault"]
