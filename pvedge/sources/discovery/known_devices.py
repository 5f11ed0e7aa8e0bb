"""Recognises the devices that have a preset, by their topics."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pvedge.settings.presets import PRESETS
from pvedge.sources.discovery.finding import Finding, LeftOut

PLUGS = ("tasmota", "shelly")  # they may measure anything

_BASE = r"(?P<base>/?[^/+#{}\x00-\x1f][^+#{}\x00-\x1f]*)"
# The preset, its title, a topic that only such a device has, and what that topic's payload holds.
_SIGNATURES = (
    ("opendtu", "OpenDTU", _BASE + r"/[0-9a-fA-F]+/(status/(last_update|limit_relative)|0/powerdc)", rb""),
    ("ahoydtu", "AhoyDTU", _BASE + r"/[^/]+/ch0/(P_AC|YieldDay)", rb""),
    ("ahoydtu", "AhoyDTU", _BASE + r"/[^/]+/ch0", rb'"P_AC"'),
    ("victron", "Victron GX", r"N/(?P<base>\w+)/(system/0/Serial|(solarcharger|pvinverter)/.+)", rb""),
    ("tasmota", "Tasmota meter", f"tele/{_BASE}/SENSOR", rb'(?s)"ENERGY".*"Power"'),
    ("shelly", "Shelly meter", _BASE + "/events/rpc", rb'"(apower|(total_)?act_power)"'),
    ("shelly", "Shelly meter", _BASE + r"/status/\w+:(?P<channel>\d)", rb'"(apower|(total_)?act_power)"'),
    ("shelly", "Shelly meter", rf"shellies/{_BASE}/(relay|emeter)/(?P<channel>\d)/power", rb""),
    ("ecowitt", "Ecowitt weather station", _BASE, rb'"solarradiation" ?:|&solarradiation='),
    ("weewx", "WeeWX weather station", _BASE + "/loop", rb'"radiation(_Wpm2)?"'),
)


def known_devices(messages: Mapping[str, bytes]) -> Iterator[Finding]:
    seen = set()
    for topic, payload in sorted(messages.items()):
        for preset, title, pattern, content in _SIGNATURES:
            if not (match := re.fullmatch(pattern, topic)) or not re.search(content, payload):
                continue
            base, channel = match["base"], int(match.groupdict().get("channel", 0))
            if topic.endswith("/events/rpc") and (component := re.search(rb'"\w+:(\d)"', payload)):
                channel = int(component[1])
            if (preset, base, channel) in seen or topic.endswith("/config"):
                continue
            seen.add((preset, base, channel))
            table: dict[str, Any] = {"preset": preset}
            if base != PRESETS[preset].get("base"):
                table["base"] = base
            if channel:
                table["channel"] = channel
            name = (f"{base} {channel}" if channel else base) if preset in PLUGS else preset
            yield Finding(name, f"{title} at {base}", table)


def silent_plugs(messages: Mapping[str, bytes], found: list[Finding]) -> Iterator[LeftOut]:
    """Plugs report so seldom that only their retained online topic may have been received."""
    bases = {finding.table.get("base") for finding in found}
    wills = (re.fullmatch(r"tele/(.+)/LWT|(?:shellies/)?(shelly[^/]*)/online", topic) for topic in messages)
    if names := sorted({match[1] or match[2] for match in wills if match} - bases):
        yield LeftOut("Tasmota and Shelly", "no power was heard; for a meter, try --seconds 330", names)
