"""The services that messages go to. Their URLs hold secrets, so nothing here shows one."""

import json
import re
import signal
import subprocess
import sys
from hashlib import blake2s

from pvedge.errors import UserError
from pvedge.outputs.notifier import sender
from pvedge.outputs.notifier.state import Message
from pvedge.settings import Settings, read_settings_text
from pvedge.settings.devices import DeviceSettings

DEADLINE_S = 45


class Service:
    def __init__(self, url: str, label: str) -> None:
        """`label` says where the URL was given. Raises UserError."""
        self._url = url.strip()
        if (plugin := sender.plugin_of(self._url)) is None:
            raise UserError(f"{label} is no URL that Apprise can use; docs/messages.md has examples")
        self.label = f"{label} ({plugin.service_name})"
        self.id = blake2s(self._url.encode(errors="replace"), digest_size=4).hexdigest()
        self.sites: set[str] = set()  # the sites that it gets messages of; empty means all

    def gets(self, message: Message) -> bool:
        return message.site in self.sites if self.sites else not message.is_private

    def send(self, title: str, body: str, level: str = "info") -> str | None:
        """Returns why it failed, or None. It blocks until the deadline at most."""
        order = json.dumps([self._url, title, body, level, DEADLINE_S])
        command = [sys.executable, "-P", sender.__file__]
        try:
            done = subprocess.run(command, input=order, capture_output=True, text=True)
        except OSError as error:
            return f"the sender cannot be started: {error.strerror}"
        if done.returncode == -signal.SIGALRM:
            return f"it did not answer within {DEADLINE_S} s"
        return f"the sender ended with status {done.returncode}" if done.returncode else done.stdout or None


class HomeAssistantService(Service):
    """One of Home Assistant's notify services, such as its app on a phone."""

    def __init__(self, device: DeviceSettings, name: str, label: str) -> None:
        self._device, self._name, self.label, self.sites = device, name.removeprefix("notify."), label, set()
        self.id = blake2s(f"{device.url} {self._name}".encode(), digest_size=4).hexdigest()

    def send(self, title: str, body: str, level: str = "info") -> str | None:
        from pvedge.sources.home_assistant.connection import Unreachable, ask

        if self._name == "persistent_notification":  # it is shown as Markdown
            body = re.sub(r"([\\`*_\[\]<>])", r"\\\1", body)
        data = {"title": title, "message": body}
        try:
            ask(self._device, lambda client: client.call_service("notify", self._name, data), DEADLINE_S)
        except Unreachable as error:
            return str(error)
        return None


def load_services(settings: Settings) -> list[Service]:
    """Raises UserError."""
    urls = {f"notify {number}": url.get_secret_value() for number, url in enumerate(settings.notify, 1)}
    if settings.notify_file:
        for number, line in enumerate(read_settings_text(settings.notify_file).splitlines(), 1):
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
    sites = {*settings.sites, *(device.site for device in settings.devices.values())}
    for name, device in settings.devices.items():
        for own in (HomeAssistantService(device, it, f"devices.{name}.notify {it}") for it in device.notify):
            services[own.id], own.sites = own, {device.site} if len(sites) > 1 else set()
    return list(services.values())
