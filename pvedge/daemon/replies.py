"""Takes the answers that come over MQTT, and replies to each."""

import time
from datetime import tzinfo

import orjson

from pvedge.daemon.intake import Intake
from pvedge.errors import UserError
from pvedge.mqtt.connection import Connection
from pvedge.sources.answers import parse_answer
from pvedge.storage.answering import Answering
from pvedge.topics import ANSWER, ANSWERED, topic_of


class Replies:
    def __init__(self, answering: Answering, intake: Intake, zone: tzinfo | None) -> None:
        self._answering, self._intake, self._zone = answering, intake, zone
        self._unsent: list[tuple[str, bytes]] = []

    def take(self, site: str, payload: bytes) -> None:
        reply: dict[str, str | None] = dict.fromkeys(("incident", "answer", "error"))
        try:
            request = parse_answer(payload, time.time(), self._zone)
            reply |= {"incident": request.incident, "answer": request.answer}
            self._answering.answer(site, request)
        except UserError as error:
            reply["error"] = str(error)
            self._intake.reject(topic_of(site, "", ANSWER), "bad_answer", error)
        self._unsent.append((topic_of(site, "", ANSWERED), orjson.dumps(reply)))

    def send(self, connection: Connection) -> None:
        """Publish the replies. Call it after the commit that stores the answers."""
        while self._unsent:
            connection.publish(*self._unsent.pop(0))
