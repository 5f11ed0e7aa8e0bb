"""The MQTT topics, and the rules for the names in them."""

import re
from typing import Annotated

from pydantic import AfterValidator

MAX_NAME_LENGTH = 64
_FORBIDDEN = re.compile(r"[/+#\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
SITE_COMMANDS = ("pause", "resume")
COMMANDS = ("relearn", "forget", *SITE_COMMANDS)
ANSWER, ANSWERED = "answer", "answered"  # the owner's answer to an incident, and the daemon's reply
NODE_STATUS = "node/status"
# The last levels of the topics that the daemon subscribes to.
_SITE_LEAVES = ("weather", ANSWER, *SITE_COMMANDS)
_STRING_LEAVES = ("reading", NODE_STATUS, *COMMANDS)


def check_name(name: str) -> str:
    """Return the name of a site, string or gateway, or raise ValueError."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters")
    if _FORBIDDEN.search(name):
        raise ValueError("a name has no control characters, and none of / + #")
    return name


Name = Annotated[str, AfterValidator(check_name)]


def string_topic(site: str, string: str, leaf: str) -> str:
    return f"pvedge/{site}/{string}/{leaf}"


def topic_of(site: str, string: str, leaf: str) -> str:
    """A string's topic, or the site's own if `string` is empty."""
    return string_topic(site, string, leaf) if string else f"pvedge/{site}/{leaf}"


def input_topic(site: str, string: str) -> str:
    """Where a string's readings go, or the site's weather if `string` is empty."""
    return topic_of(site, string, "reading" if string else "weather")


def gateway_topic(name: str) -> str:
    return f"pvedge/_gateway/{name}"


def echo_topic(name: str) -> str:
    """It is under the site named like the daemon, since the ACL role `site` may read nothing else."""
    return f"pvedge/{name}/echo"


def subscriptions(site: str) -> list[str]:
    """The daemon's topic filters for `site`, which may be `+`."""
    of_site = [topic_of(site, "", leaf) for leaf in _SITE_LEAVES]
    return of_site + [string_topic(site, "+", leaf) for leaf in _STRING_LEAVES]


def parse_topic(topic: str) -> tuple[str, str, str]:
    """Site, string and the rest. The string is empty for a site's own topics. Raises ValueError."""
    match topic.split("/", 3):
        case ["pvedge", "_gateway", *_]:
            raise ValueError("no site can be called _gateway")
        case ["pvedge", site, leaf] if leaf in _SITE_LEAVES:
            return check_name(site), "", leaf
        case ["pvedge", site, string, leaf] if leaf in _STRING_LEAVES:
            return check_name(site), check_name(string), leaf
    raise ValueError("this is no topic that pvedge reads")
