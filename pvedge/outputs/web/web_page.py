"""Serves /: the live page for a browser, or a plain list for a script."""

import threading
from functools import cached_property
from math import isinf
from typing import TYPE_CHECKING

from pvedge.outputs.http import HTML, TEXT, Request, Response
from pvedge.outputs.metrics import Snapshot
from pvedge.outputs.output import Context, Output
from pvedge.outputs.string_metrics import is_live, is_paused
from pvedge.outputs.web.page_data import PageData
from pvedge.readings import Key, Sample, format_time

if TYPE_CHECKING:
    from pvedge.outputs.web.live_page import LivePage


class WebPage(Output):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._data = PageData(
            context.durable.monitor, context.settings.state_dir, context.lock, context.settings.timezone
        )
        self._page_lock = threading.Lock()  # not `snapshot_lock`: a page may wait for the disk
        context.http.routes["/"] = self._respond

    def on_sample(self, sample: Sample) -> None:
        self._data.add(sample)

    def on_forget(self, key: Key) -> None:
        self._data.forget(key)

    @cached_property
    def _page(self) -> "LivePage":
        from pvedge.outputs.web.live_page import LivePage  # its templates take no memory until it is viewed

        return LivePage(self._context.snapshot, self._context.health_problem, self._data)

    def _respond(self, request: Request) -> Response:
        if "text/html" in request.accept:
            with self._page_lock:
                status, page = self._page.answer(request.query)
            return Response(status, HTML, page.encode(errors="replace"))
        with self._context.http.snapshot_lock:
            return Response(200, TEXT, _plain_list(self._context.snapshot()).encode())


def _plain_list(snapshot: Snapshot) -> str:
    strings = "1 string" if len(snapshot.strings) == 1 else f"{len(snapshot.strings)} strings"
    lines = [f"pvedge is watching {strings}. See also /metrics and /healthz.", ""]
    for status, silent_s in sorted(snapshot.strings, key=lambda pair: (pair[0].site, pair[0].string)):
        state = status.sample.state if status.sample and is_live(status, silent_s) else "silent"
        lines.append(f"{status.site}/{status.string}: {state}")
        if is_paused(status, silent_s):
            until = status.paused_until
            lines.append(
                f"    paused: until {'resumed' if isinf(until) else format_time(until, status.utc_offset)}"
            )
        elif status.blind_for:
            lines.append(f"    {status.sight}")
        lines += [f"    {event.kind}: {event.message}" for event in status.open_events]
    return "\n".join(lines) + "\n"
