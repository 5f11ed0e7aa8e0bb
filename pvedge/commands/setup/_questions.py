"""The questions of `pvedge init`. Each `ask_*` returns settings by dotted name, and none if skipped."""

import getpass
import re
from typing import Any

from pvedge.errors import UserError


def ask(question: str) -> str:
    try:
        return input(f"{question} ").strip()
    except EOFError:
        return ""


def confirm(question: str) -> bool:
    return ask(f"{question} [y/N]").lower() in ("y", "yes")


def parse_address(text: str) -> tuple[str, int | None]:
    """`HOST` or `HOST:PORT`, with an IPv6 address in brackets."""
    match = re.fullmatch(r"(?:\[([^\]\s]+)\]|([^:/\s]+))(?::(\d{1,5}))?", text)
    if not match or not 0 < int(match[3] or 1) < 65_536:
        raise UserError(f"{text!r} is not HOST or HOST:PORT")
    return match[1] or match[2], int(match[3]) if match[3] else None


def broker_settings(address: str) -> dict[str, Any]:
    host, port = parse_address(address)
    return {"mqtt.host": host} | ({"mqtt.port": port} if port else {})


def ask_broker() -> dict[str, Any]:
    if not (address := ask("The broker, as HOST or HOST:PORT (Enter to give up):")):
        return {}
    answers = broker_settings(address)
    if username := ask("Its user name (Enter for none):"):
        answers |= {"mqtt.username": username, "mqtt.password": getpass.getpass("Its password: ")}
    return answers


def parse_location(text: str) -> tuple[float, float] | None:
    """As maps give it: `48.21, 16.37`, `48,21 16,37` or `33.9° S, 18.4° E`."""
    number = r"([-+]?\d+(?:[.,]\d+)?)\s*°?\s*"
    match = re.fullmatch(rf"{number}([NS]?)[\s,;]+{number}([EW]?)", text.upper().replace("−", "-"))
    if not match or re.fullmatch(r"\d+,\d+", text):  # that is one number with a decimal comma
        return None
    latitude, longitude = (
        float(match[at].replace(",", ".")) * (-1 if match[at + 1] in ("S", "W") else 1) for at in (1, 3)
    )
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else None


def ask_location() -> dict[str, Any]:
    while answer := ask("Where is the plant? Latitude and longitude, such as 48.21, 16.37 (Enter to skip):"):
        if location := parse_location(answer):
            return {"sites.home.latitude": location[0], "sites.home.longitude": location[1]}
        print("Give two numbers in degrees. South and west are negative.")
    return {}


def ask_notify() -> dict[str, Any]:
    from pvedge.outputs.notifier.services import Service

    print("Messages go to an Apprise URL, such as ntfys://ntfy.sh/TOPIC or tgram://BOT_TOKEN/CHAT_ID.")
    while url := ask("Where should messages go? (Enter to skip):"):
        try:
            Service(url, "that")
        except UserError as error:
            print(error)
        else:
            return {"notify": [url]}
    return {}
