"""Home Assistant's MQTT discovery: a device for each string and site, and the summary that its entities show.

Both are retained, so Home Assistant finds them whenever it starts.
"""

import re
from hashlib import blake2s

import orjson

from pvedge.monitor import Status, quantities
from pvedge.outputs.home_assistant_site import site_discoveries, site_summary
from pvedge.outputs.mqtt import MAX_IN_FLIGHT
from pvedge.outputs.output import Context, Output
from pvedge.readings import Key
from pvedge.topics import gateway_topic, string_topic, topic_of

ROUND_S = 1.0
SUMMARY_S = 10.0  # Home Assistant writes each change to its database
SILENT_S = 120.0
STRINGS_PER_TURN = 50

_POWER = {"device_class": "power", "unit_of_measurement": "W", "state_class": "measurement"}
_ENERGY = {"device_class": "energy", "unit_of_measurement": "kWh", "suggested_display_precision": 2}
_STATES = ["night", "learning", "ok", "limited", "fault", "no_data"]
_SENSORS: dict[str, dict[str, object]] = {
    "power": {"name": "Power", **_POWER},
    "expected_power": {"name": "Expected power", **_POWER},
    # Not total_increasing, which would take a total restored after a power cut for a new meter.
    "energy": {"name": "Energy", "state_class": "total", **_ENERGY},
    "lost_energy": {"name": "Lost energy", "state_class": "total", **_ENERGY},
    "state": {"name": "State", "device_class": "enum", "options": _STATES},
}


def device_id(site: str, string: str) -> str:
    """Uses only characters that a discovery topic allows. The digest keeps similar names apart."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", f"pvedge {site} {string} ")
    return readable + blake2s(f"{site}/{string}".encode(), digest_size=4).hexdigest()


def discovery(site: str, string: str, gateway: str) -> dict[str, object]:
    summary_topic = string_topic(site, string, "summary")
    components: dict[str, dict[str, object]] = {
        key: {"platform": "sensor", "value_template": f"{{{{ value_json.{key} }}}}", **options}
        for key, options in _SENSORS.items()
    }
    components["problem"] = {
        "platform": "binary_sensor",
        "name": "Problem",
        "device_class": "problem",
        "value_template": "{{ 'ON' if value_json.problem else 'OFF' }}",
        "json_attributes_topic": summary_topic,
        "json_attributes_template": "{{ value_json.events | tojson }}",
    }
    components["energy_tomorrow"] = {
        "platform": "sensor",
        "name": "Energy tomorrow",
        "state_topic": string_topic(site, string, "outlook"),
        "value_template": "{{ value_json.energy_wh / 1000 if value else None }}",
        **_ENERGY,
    }
    identifier = device_id(site, string)
    return {
        "device": {"identifiers": [identifier], "name": f"{site} {string}", "model": "PV string"},
        "origin": {"name": "pvedge"},
        "state_topic": summary_topic,
        "availability_topic": gateway_topic(gateway),
        "components": {
            key: {"unique_id": f"{identifier}_{key}", **component} for key, component in components.items()
        },
    }


def summary(status: Status, silent_s: float) -> dict[str, object]:
    """The payload that a string's entities show. A stale power is null."""
    sample, events = status.sample, status.open_events
    problems = [event for event in events if event.severity == "fault" or event.kind == "no_data"]
    state, values = (sample.state, sample.values) if sample else (None, {})
    if silent_s > max(SILENT_S, 4 * (status.step_s or 900.0)):
        state, values = "night", {}  # silence by day would have raised no_data
    if problems:
        state = "fault" if any(event.severity == "fault" for event in problems) else "no_data"
    power, expected = quantities.watts(values), quantities.expected_watts(values)
    return {
        "state": state,
        "power": None if power is None else round(power, 1),
        "expected_power": expected,
        "energy": round(status.energy_wh / 1000, 3),
        "lost_energy": round(status.lost_wh / 1000, 3),
        "problem": bool(problems),
        "events": {
            "kinds": [event.kind for event in events],
            "message": " ".join(event.message for event in problems or events),
        },
    }


class HomeAssistant(Output):
    def __init__(self, context: Context) -> None:
        self._settings = context.settings
        self._connection = context.connection
        self._monitor = context.durable.monitor
        self._last_received = context.last_received
        self._connections_seen = 0
        self._incidents = context.durable.incidents
        self._round: list[Key] = []  # the strings and sites still to check; a site's key is (site, "")
        self._round_at = 0.0
        self._sites: dict[str, list[Key]] = {}
        self._announced: set[Key] = set()  # those whose discovery was ever published
        self._sent: dict[Key, tuple[float, list[str], bytes]] = {}  # time, event ids and summary

    def flush(self, now: float) -> None:
        """It uses half of MAX_IN_FLIGHT, so that events do not wait behind it."""
        connection = self._connection
        if not connection.subscribed:
            return
        if self._connections_seen != connection.connections:  # the broker may have lost what it retained
            self._connections_seen = connection.connections
            self._sent.clear()
        if not self._round and now >= self._round_at:
            self._round_at = now + ROUND_S
            self._begin_round()
        for _ in range(min(len(self._round), STRINGS_PER_TURN)):
            if connection.unconfirmed >= MAX_IN_FLIGHT // 2:
                return
            key = self._round.pop()
            if key in self._monitor or (not key[1] and key[0] in self._sites):
                self._update(key, now)
            elif key in self._announced:
                self._withdraw(key)

    def _begin_round(self) -> None:
        self._sites = {}
        for key in self._monitor.strings():
            self._sites.setdefault(key[0], []).append(key)
        self._round = list(self._announced.union(self._monitor.strings(), ((s, "") for s in self._sites)))

    def _configs(self, key: Key) -> dict[str, dict[str, object]]:
        """The discovery messages of a string or a site, by topic."""
        prefix, gateway = self._settings.home_assistant_prefix, self._settings.name
        if key[1]:
            configs = {f"device/{device_id(*key)}": discovery(*key, gateway)}
        else:
            configs = site_discoveries(key[0], device_id(*key), gateway)
        return {f"{prefix}/{name}/config": config for name, config in configs.items()}

    def _update(self, key: Key, now: float) -> None:
        (site, string), monitor = key, self._monitor
        strings = [key] if string else [it for it in self._sites[site] if it in monitor]
        events = [event for it in strings for event in monitor.open_events(*it)]
        ids, sent = [event.id for event in events], self._sent.get(key)
        if sent is None:
            self._announced.add(key)
            for topic, config in self._configs(key).items():
                self._connection.publish_confirmed(topic, orjson.dumps(config), retain=True)
        elif now - sent[0] < SUMMARY_S and ids == sent[1]:
            return
        if string:
            content = summary(monitor.status(*key), now - self._last_received(key))
        else:
            content = site_summary(self._incidents.with_ended(events))
        payload = orjson.dumps(content, default=float)
        if sent is None or payload != sent[2]:
            self._connection.publish_confirmed(topic_of(*key, "summary"), payload, retain=True)
        self._sent[key] = now, ids, payload

    def _withdraw(self, key: Key) -> None:
        self._announced.remove(key)
        self._sent.pop(key, None)
        for topic in (*self._configs(key), topic_of(*key, "summary")):
            self._connection.publish_confirmed(topic, b"", retain=True)
