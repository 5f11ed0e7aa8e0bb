"""The services that messages go to. Their URLs hold secrets, so nothing here shows one."""

import logging
import re
from hashlib import blake2s

import apprise

from pvedge.errors import UserError
from pvedge.settings import Settings

# Their log lines may quote a URL or a service's answer.
for _library in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
    logging.getLogger(_library).propagate = False


class Service:
    def __init__(self, url: str, label: str) -> None:
        """`label` says where the URL was given. Raises UserError."""
        # With no image, a phone fetches no icon from Apprise's site.
        asset = apprise.AppriseAsset(
            app_id="pvedge",
            app_desc="pvedge",
            app_url="",
            image_url_mask="",
            image_url_logo="",
            image_path_mask="",
            async_mode=False,
            interpret_emojis=False,
        )
        try:
            plugin = apprise.Apprise.instantiate(url.strip(), asset=asset)
        except Exception:  # its text may quote the URL
            plugin = None
        if plugin is None:
            raise UserError(f"{label} is no URL that Apprise can use; docs/messages.md has examples")
        self.label = f"{label} ({plugin.service_name})"
        self.id = blake2s(url.strip().encode(errors="replace"), digest_size=4).hexdigest()
        self._plugin = plugin
        self._apprise = apprise.Apprise(plugin, asset=asset)

    def send(self, title: str, body: str, level: str = "info") -> str | None:
        """Returns why it failed, or None. It blocks for up to a minute."""
        # A service refuses what is too long, and would refuse it on each retry.
        room = self._plugin.body_maxlen - (0 if self._plugin.title_maxlen else len(title) + 2)
        try:
            result = self._apprise.notify(
                body[: max(room, 1)],
                title[: self._plugin.title_maxlen or None],
                notify_type=level,
                body_format=apprise.NotifyFormat.TEXT,
            )
        except Exception as error:
            return type(error).__name__
        if result:
            return None
        status = re.search(r"error=(\d{3})\b", " ".join(entry.message for entry in result.logs()))
        return f"it answered with status {status[1]}" if status else "it cannot be reached, or it refused"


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
    try:
        services = [Service(url, label) for label, url in urls.items()]
    except UserError as error:
        raise UserError(f"setting {error}") from None
    return list({service.id: service for service in services}.values())
