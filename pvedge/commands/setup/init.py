"""Find the PV devices on the broker or in Home Assistant, and write a settings file for them.

It knows the presets' devices, and whatever announces itself to Home Assistant. In a terminal it asks for the
location and where to send messages. It exits with 1, and writes nothing, if it finds no device.
"""

import argparse
import os
import shlex
import sys
import textwrap
import time
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pvedge.commands._arguments import positive
from pvedge.commands._installed import Service, find_service, sudo_hint
from pvedge.commands._mqtt import connect, wait
from pvedge.commands.setup import _questions as questions
from pvedge.errors import UserError
from pvedge.mqtt.bulk import Message
from pvedge.outputs.settings_file import compose, printable, write, write_password
from pvedge.readings import FIELDS
from pvedge.settings import MqttSettings, Settings, load_settings
from pvedge.sources.discovery.search import Search, search, search_sunspec
from pvedge.units import own_unit

MIN_S = 10
MAX_S = 70  # many bridges report each minute
SEARCH_EVERY_S = 2
MAX_BYTES = 50_000_000  # in total, of the messages kept for the search
MAX_PAYLOAD_BYTES = 500_000  # a device's announcement holds all its sensors
MAX_LISTED = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, metavar="FILE", help="the settings file to write (default: the service's)")
    add("--update", action="store_true", help="if FILE exists, add to it without asking")
    add("--broker", metavar="HOST[:PORT]", help="default: as in FILE or the environment")
    add(
        "--sunspec",
        action="append",
        default=[],
        metavar="HOST[:PORT][/UNIT]",
        help="add an inverter that speaks SunSpec over Modbus TCP; may be repeated",
    )
    add("--home-assistant", metavar="URL", help="search its entities, in place of the broker")
    add("--token-file", type=Path, metavar="FILE", help="with a long-lived access token for that")
    add("--seconds", type=positive, help="how long to listen (default: 10, or up to 70 for slow devices)")


def run(args: argparse.Namespace) -> int:
    interactive = bool(sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())
    service = _service_to_configure(args.out)
    if service and not args.out:
        args.out, args.update = service.settings_file, True
    _check_target(args.out, args.update, interactive)
    settings = service.load() if service else load_settings(args.out if args.out.exists() else None)
    changes = {} if args.out.exists() else _from_environment(settings)
    if args.broker:
        changes |= questions.broker_settings(args.broker)
    plant = None
    if args.home_assistant:
        from pvedge.commands.setup._init_home_assistant import add_strings, search_home_assistant

        result, plant, house = search_home_assistant(args.home_assistant, args.token_file, settings)
        changes |= plant.general_settings("home", settings)
    else:
        result = _search(args, settings, changes, interactive, service)
    _report(result)
    if interactive:
        for found in result.findings:
            if found.doubt and questions.confirm(f"Watch {found.name} all the same?"):
                found.doubt = ""
    if plant:
        if not plant.strings.keys() - {""}:
            print(
                "No PV entity was found, so nothing was written. Add the plant to the energy dashboard first."
            )
            return 1
        add_strings(house, plant)
        result.findings = [house]
    if not result.findings and not result.covered:
        print("No PV device was found, so nothing was written. Try by day, or with --seconds 330.")
        print("For an inverter with Modbus TCP, give --sunspec HOST.")
        return 1
    home = settings.sites.get("home")
    if interactive and (home is None or home.latitude is None) and "sites.home.latitude" not in changes:
        changes |= questions.ask_location()
    if interactive and not settings.notify and not settings.notify_file:
        changes |= questions.ask_notify()
    if not settings.timezone and (zone := _local_zone()):
        changes.setdefault("timezone", zone)
    # The service reads its password from a file, and refuses settings that also have one.
    password = changes.pop("mqtt.password", None) if service else None
    has_secrets = bool(changes.get("notify") or changes.get("mqtt.password"))
    text = compose(args.out, changes, result.findings)
    write(args.out, text, has_secrets, service.load if service else load_settings)
    if service and password is not None:
        write_password(service.password_file, password)
    _print_next_steps(args.out, service, "notify" in changes)
    return 0


def _service_to_configure(out: Path | None) -> Service | None:
    """The installed service, if `out` is its settings file or was not given."""
    service = find_service()
    if out is None and service is None:
        raise UserError(f"name the settings file to write with --out FILE{sudo_hint()}")
    return service if service and (out is None or out.resolve() == service.settings_file.resolve()) else None


def _print_next_steps(out: Path, service: Service | None, has_new_notify: bool) -> None:
    print(f"Wrote {out}. Next:")
    if service:
        print("    sudo systemctl restart pvedge\n    sudo pvedge check")
        if has_new_notify:
            print("    sudo pvedge check --notify    # sends a test message")
    else:
        config = f"--config {shlex.quote(str(out))}"
        print(f"    pvedge check {'--notify ' * has_new_notify}{config}")
        print(f"    pvedge run {config}    # or, for the service: sudo systemctl restart pvedge")


def _check_target(path: Path, update: bool, interactive: bool) -> None:
    if path.is_dir() or not os.access(path.resolve().parent, os.W_OK):
        raise UserError(f"cannot write {path}; give a file in a folder that exists and that you may write to")
    if path.exists() and not (update or (interactive and questions.confirm(f"{path} exists. Add to it?"))):
        raise UserError(f"{path} exists; give another name, or --update to add to it")


def _from_environment(settings: Settings) -> dict[str, Any]:
    """The broker's settings from the environment, for a new file. The password is not copied."""
    given = settings.mqtt.model_dump(mode="json", exclude_unset=True, exclude={"password"})
    return {f"mqtt.{key}": value for key, value in given.items()}


def _local_zone() -> str | None:
    """This machine's time zone, so that messages give local times."""
    zone = os.path.realpath("/etc/localtime").partition("/zoneinfo/")[2]
    return zone if zone and "UTC" not in zone else None


def _search(
    args: argparse.Namespace,
    settings: Settings,
    changes: dict[str, Any],
    interactive: bool,
    service: Service | None,
) -> Search:
    """Search the broker, and ask for another while connecting fails. Its settings are added to `changes`."""
    polled = search_sunspec(args.sunspec, settings.devices)
    while True:
        given = {key.removeprefix("mqtt."): value for key, value in changes.items()}
        if "password" in given:
            given["password_file"] = None
        try:
            mqtt = MqttSettings(**dict(settings.mqtt) | given)
        except ValidationError as error:
            problem = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise UserError(f"setting mqtt: {problem}") from None
        try:
            return _listen(mqtt, settings, args.seconds, polled)
        except UserError as error:
            is_local = mqtt.host in ("127.0.0.1", "localhost") and not (mqtt.username or mqtt.tls)
            # Not for a service: it may rely on the owner's own broker, whose port this one would take.
            if args.sunspec and is_local and not service and str(error).startswith("cannot reach"):
                print("There is no MQTT broker on this machine, so pvedge will run one of its own.")
                changes["mqtt.embedded"] = True
                return polled
            if not interactive or (settings.mqtt.password_file and not service):
                raise
            print(error)
            if not (answers := questions.ask_broker()):
                raise
            for key in ("mqtt.port", "mqtt.username", "mqtt.password"):  # left by the previous attempt
                changes.pop(key, None)
            if service:  # an empty answer removes the user name from the installed settings
                changes["mqtt.username"] = None
            changes |= answers


def _listen(mqtt: MqttSettings, settings: Settings, seconds: float | None, polled: Search) -> Search:
    messages: dict[str, bytes] = {}
    size = 0

    def keep(message: Message) -> None:
        nonlocal size
        topic = message.topic.decode(errors="replace")
        if topic in messages:
            size -= len(topic) + len(messages.pop(topic))
        if message.payload and size < MAX_BYTES:  # an empty payload withdraws an announcement
            messages[topic] = message.payload
            size += len(topic) + len(message.payload)

    # At QoS 1, Mosquitto drops retained messages past its queue's limit of 1,000.
    with connect(mqtt, ["#"], keep, MAX_PAYLOAD_BYTES, qos=0) as connection:
        how_long = f"{seconds:g} s" if seconds else f"{MIN_S} to {MAX_S} s"
        print(f"Connected to {connection.broker}. Listening for {how_long}.", flush=True)
        began, woken = time.monotonic(), set()
        while True:
            wait(connection, min(SEARCH_EVERY_S, (seconds or MAX_S) / 2))
            result = search(messages, settings.devices, time.time(), polled)
            for found in result.findings:  # a Victron GX publishes nothing until it gets a keepalive
                if found.table.get("preset") == "victron" and found.table["base"] not in woken:
                    woken.add(found.table["base"])
                    connection.publish(f"R/{found.table['base']}/keepalive", b"")
            is_complete = (result.findings or result.covered) and all(it.values for it in result.findings)
            if time.monotonic() - began >= (seconds or (MIN_S if is_complete else MAX_S)):
                return result


def _report(result: Search) -> None:
    for line in result.covered:
        _print(line)
    for found in result.findings:
        _print(f"Left {found.description}: {found.doubt}" if found.doubt else f"Took {found.description}")
        for string, values in found.values.items():
            listed = (f"{field} {values[field]:g} {own_unit(field)}" for field in FIELDS if field in values)
            _print(f"    home/{string or 'weather'}: {', '.join(listed)}")
        if not found.values:
            _print(f"    devices.{found.name}: no values yet, as is usual at night")
    for left in result.left_out:
        more = len(left.sensors) - MAX_LISTED
        names = ", ".join(left.sensors[:MAX_LISTED]) + (f" and {more} more" if more > 0 else "")
        _print(f"Left of {left.device} ({left.reason}): {names}")


def _print(line: str) -> None:
    print(textwrap.fill(printable(line), 110, subsequent_indent="        ", break_on_hyphens=False))
