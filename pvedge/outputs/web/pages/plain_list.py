"""Every string's state and open events as plain text, for a script that asks for /."""

from math import isinf

from pvedge.outputs.metrics import Snapshot
from pvedge.outputs.string_metrics import is_live, is_paused
from pvedge.readings import format_time


def plain_list(snapshot: Snapshot) -> str:
    strings = "1 string" if len(snapshot.strings) == 1 else f"{len(snapshot.strings)} strings"
    lines = [f"pvedge is watching {strings}. See also /metrics and /healthz.", ""]
    for status, silent_s in sorted(snapshot.strings, key=lambda pair: (pair[0].site, pair[0].string)):
        state = status.sample.state if status.sample and is_live(status, silent_s) else "silent"
        lines.append(f"{status.site}/{status.string}: {state}")
        if is_paused(status, silent_s):
            until = status.paused_until
            end = "resumed" if isinf(until) else format_time(until, status.utc_offset)
            lines.append(f"    paused: until {end}")
        elif status.blind_for:
            lines.append(f"    {status.sight}")
        lines += [f"    {event.kind}: {event.message}" for event in status.open_events]
    return "\n".join(lines) + "\n"
