"""The daemon's persistent session on the broker: its subscriptions, its online status and its log lines."""

from pvedge.daemon.intake import Intake
from pvedge.daemon.status import GatewayStatus
from pvedge.language import translatable
from pvedge.logs import LimitedLog, log
from pvedge.mqtt.broker import Broker
from pvedge.mqtt.connection import Connection, Failure, Session
from pvedge.settings import Settings
from pvedge.topics import gateway_topic, subscriptions

MAX_RECEIVE_MAXIMUM = 60_000  # packet ids have 16 bits

_WARNINGS: dict[Failure, str] = {
    "unreachable": "Cannot reach {broker}: {detail}. Still trying",
    "no_answer": "No answer from {broker}; is mqtt.tls right? Still trying",
    "refused": "Refused by {broker}: {detail}. Still trying",
    "lost": "Lost {broker}. It stopped, or another daemon has the same name",
    "garbled": "Cannot make sense of {broker}: {detail}",
    "publish_refused": "A message was refused by {broker}: {detail}",
}


class DaemonSession:
    def __init__(self, settings: Settings, broker: Broker, intake: Intake) -> None:
        self._name = settings.name
        self._broker = broker
        self._intake = intake
        self._log = LimitedLog()
        receive_maximum = min(settings.limits.queue, MAX_RECEIVE_MAXIMUM)
        self.connection = Connection(
            broker,
            [topic for site in settings.own_sites or ["+"] for topic in subscriptions(site)],
            session=Session(f"pvedge-{self._name}", gateway_topic(self._name), receive_maximum),
            max_payload=settings.limits.payload_bytes,
            on_message=intake.receive,
            on_subscribe=self._on_subscribe,
            on_failure=self._on_failure,
        )
        self.status = GatewayStatus(self._name, self.connection)
        intake.handlers = dict.fromkeys(self.status.topics, self.status.receive)
        self._subscriptions_refused = False

    @property
    def problem(self) -> str | None:
        if self.connection.subscribed:
            return self.status.problem
        if self._subscriptions_refused:
            return translatable("the broker refuses the daemon's subscriptions")
        return translatable("not connected to the broker")

    def tick(self, now: float) -> None:
        self._unsubscribe_foreign_sites()
        self.status.tick(now, is_idle=not self._intake.inbox)
        if self.connection.subscribed and (denial := self.status.denial):
            self._log.warning("denied", "Check the ACL of %s, since %s", self._broker, denial)

    def _on_subscribe(self, refused: dict[str, str]) -> None:
        self._subscriptions_refused = not self.connection.subscribed
        if refused:
            log.error("Some subscriptions were refused by %s: %s", self._broker, next(iter(refused.values())))
        if self.connection.subscribed:
            version = "5" if self.connection.is_mqtt5 else "3.1.1"
            log.info("Subscribed on %s as %s, with MQTT %s", self._broker, self._name, version)
            self._log = LimitedLog()
            self.status.go_online()

    def _on_failure(self, failure: Failure, detail: str) -> None:
        kind = f"{failure} {detail[:12]}" if failure == "unreachable" else failure  # one for each errno
        self._log.warning(kind, "%s", _WARNINGS[failure].format(broker=self._broker, detail=detail))
        if not self.connection.socket():
            self._subscriptions_refused = False
            self._intake.inbox.receipts.clear()  # the broker sends those messages again

    def _unsubscribe_foreign_sites(self) -> None:
        """The session outlives a change of `own_sites`, and so do its old subscriptions."""
        while self._intake.foreign_sites:
            self._unsubscribe(self._intake.foreign_sites.pop())

    def _unsubscribe(self, site: str) -> None:
        filters = subscriptions(site) + subscriptions("+")
        self.connection.unsubscribe(filters, then=lambda: log.info("Unsubscribed from %s", site))
