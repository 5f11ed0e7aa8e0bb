"""The services that messages go to. Their URLs hold secrets, so nothing here shows one."""

import json
import signal
import subprocess
import sys
from hashlib import blake2s

from pvedge.errors import UserError
from pvedge.outputs.notifier import sender
from pvedge.outputs.notifier.state import Message
from pvedge.settings import Settings

DEADLINE_S = 45


class Service:
    def __init__(self, url: str, label: str) -> None:
        """`label` says where the URL was given. Raises UserError."""
        self._url = url.strip()
        if (plugin := sender.plugin_of(self._url)) is None:
            raise UserError(f"{label} is no URL that Apprise can use; docs/messages.md has examples")
        self.label = f"{label} ({plugin.service_name})"
        self.id = blake2s(self._url.encode(errors="replace"), digest_size=4).hexdigest()
        self.sites: set[str] = set()  # those that it is told of; with none, all

    def gets(self, message: Message) -> bool:
        return message.site in self.sites if self.sites else not message.is_private

    def send(self, title: str, body: str, level: str = "info") -> str | None:
        """Returns why it failed, or None. It blocks until the deadline at most."""
        order = json.dumps([self._url, title, body, level, DEADLINE_S])
        try:
            done = subprocess.run(
                [sys.executable, "-P", sender.__file__], input=order, capture_output=True, text=True
            )
        except OSError as error:
            return f"the sender cannot be started: {error.strerror}"
        if done.returncode == -signal.SIGALRM:
            return f"it did not answer within {DEADLINE_S} s"
        return f"the sender ended with status {done.returncode}" if done.returncode else done.stdout or None


def load_services(settings: Settings) -> list[Service]:
    """Raises UserError."""
    urls = {f"notify {number}": url.get_secret_value() for number, url in enumerate(settings.notify, 1)}
    if settings.notify_file:
        try:
            raw = settings.notify_file.read_bytes()
            text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except UnicodeDecodeError:
            raise UserError("setting notify_file: the file is not UTF-8 text") from None
        except OSError as error:
            raise UserError(f"setting notify_file: {error.strerror}") from None
        for number, line in enumerate(text.splitlines(), 1):
            if line.strip() and not line.lstrip().startswith("#"):
                urls[f"notify_file, line {number}"] = line
        if not urls:
            raise UserError("setting notify_file: the file holds no URL")
    services: dict[str, Service] = {}
    try:
        for service in (Service(url, label) for label, url in urls.items()):
            services[service.id] = service
        told_of_all = set(services)
        for site, table in settings.sites.items():
            for number, secret in enumerate(table.notify, 1):
                service = Service(secret.get_secret_value(), f"sites.{site}.notify {number}")
                if service.id not in told_of_all:
                    services.setdefault(service.id, service).sites.add(site)
    except UserError as error:
        raise UserError(f"setting {error}") from None
    return list(services.values())
