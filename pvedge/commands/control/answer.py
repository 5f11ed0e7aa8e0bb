"""Give the daemon your word on an incident.

  known      no reminders, until a date if one is given; the cost goes on
  false      it ends, and its strings are learned afresh as they are now
  repaired   pvedge confirms the repair, or says that the loss remains
  withdraw   takes the last answer back

The incident's id is in its message, in its events, and in the address of its page.
"""

import argparse
import time

import orjson

from pvedge.commands._arguments import add_config, name
from pvedge.commands._installed import find_settings
from pvedge.commands._mqtt import connect, wait
from pvedge.commands.control._control import ANSWER_TIMEOUT_S, RETAINED_TIMEOUT_S
from pvedge.errors import UserError
from pvedge.incidents.answers import ANSWERS, NO_SUCH, WITHDRAW
from pvedge.mqtt.bulk import Message
from pvedge.sources.answers import request_of
from pvedge.topics import ANSWER, ANSWERED, string_topic, topic_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("incident", metavar="INCIDENT")
    parser.add_argument("answer", choices=(*ANSWERS, WITHDRAW))
    parser.add_argument("--until", metavar="DATE", help="for known, such as 2030-05-31")
    parser.add_argument("--note", metavar="TEXT")
    parser.add_argument("--site", type=name, help="only needed to spare the other sites the question")
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    if not args.incident.strip():
        raise UserError("name the incident")
    settings = find_settings(args.config)
    fields = {key: getattr(args, key) for key in ("incident", "answer", "until", "note")}
    request = request_of(fields, time.time(), settings.timezone)
    alarms: dict[str, bytes] = {}  # each site's retained lists of alarms, concatenated
    replies: dict[str, str | None] = {}  # each site's error, or None if it took the answer

    def on_message(message: Message) -> None:
        site, payload = message.topic.decode().split("/")[1], message.payload or b""
        if message.topic.endswith(b"/alarms"):
            alarms[site] = alarms.get(site, b"") + payload
        elif payload and (reply := orjson.loads(payload))["incident"] == request.incident:
            replies[site] = reply["error"]

    def sites_with_incident() -> list[str]:
        return [site for site, lists in alarms.items() if request.incident.encode() in lists]

    filters = [string_topic(args.site or "+", "+", "alarms"), topic_of(args.site or "+", "", ANSWERED)]
    with connect(settings.mqtt, filters, on_message) as connection:
        wait(connection, RETAINED_TIMEOUT_S, until=lambda: bool(sites_with_incident()))
        # An incident that has ended is in no list of alarms, so each site is asked.
        if not (sites := sites_with_incident() or list(alarms)):
            raise UserError(f"no daemon on this broker knows {args.site or 'a site'}; try `pvedge check`")
        for site in sites:
            connection.deliver(topic_of(site, "", ANSWER), orjson.dumps(request))
        wait(connection, ANSWER_TIMEOUT_S, lambda: None in replies.values() or len(replies) >= len(sites))
    if None in replies.values():
        print("The answer was taken back." if args.answer == WITHDRAW else f"Answered: {args.answer}.")
        return 0
    if len(replies) < len(sites):
        print("The daemon has not replied. The broker keeps the answer until it is back.")
        return 1
    errors = [error for error in replies.values() if error != NO_SUCH]
    raise UserError(errors[0] if errors else f"there is no incident {request.incident}")
