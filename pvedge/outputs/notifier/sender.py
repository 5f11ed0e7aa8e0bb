"""Sends one message through Apprise, as a program of its own.

A service can reply slowly for ever. A process can then be ended, and a thread cannot.
"""

import json
import logging
import re
import signal
import sys

import apprise

# Their log lines may quote a URL or a service's answer.
for _library in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
    logging.getLogger(_library).propagate = False

# With no image, a phone fetches no icon from Apprise's site.
_ASSET = apprise.AppriseAsset(
    app_id="pvedge",
    app_desc="pvedge",
    app_url="",
    image_url_mask="",
    image_url_logo="",
    image_path_mask="",
    async_mode=False,
    interpret_emojis=False,
)


def plugin_of(url: str) -> apprise.NotifyBase | None:
    try:
        return apprise.Apprise.instantiate(url, asset=_ASSET)
    except Exception:  # its text may quote the URL
        return None


def _send(url: str, title: str, body: str, level: str, deadline_s: int) -> str:
    """Returns why it failed, or nothing."""
    signal.alarm(deadline_s)  # ends the process, even if the daemon has gone
    plugin = plugin_of(url)
    assert plugin is not None
    # A service refuses what is too long, and would refuse it on each retry.
    room = plugin.body_maxlen - (0 if plugin.title_maxlen else len(title) + 2)
    result = apprise.Apprise(plugin, asset=_ASSET).notify(
        body[: max(room, 1)],
        title[: plugin.title_maxlen or None],
        notify_type=level,
        body_format=apprise.NotifyFormat.TEXT,
    )
    if result:
        return ""
    status = re.search(r"error=(\d{3})\b", " ".join(entry.message for entry in result.logs()))
    return f"it answered with status {status[1]}" if status else "it cannot be reached, or it refused"


if __name__ == "__main__":
    print(_send(*json.load(sys.stdin)), end="")
