"""The MQTT topics, and what a name in one may be."""

import re
from typing import Annotated

from pydantic import AfterValidator

MAX_NAME_LENGTH = 64
_FORBIDDEN = re.compile(r"[/+#\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
SITE_COMMANDS = ("pause", "resume")
COMMANDS = ("relearn", "forget", *SITE_COMMANDS)
ANSWER, ANSWERED = "answer", "answered"  # the owner's word on an incident, and the daemon's reply
NODE_STATUS = "node/status"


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
    return string_topic(site, string, "reading") if string else f"pvedge/{site}/weather"


def gateway_topic(name: str) -> str:
    return f"pvedge/_gateway/{name}"


def echo_topic(name: str) -> str:
    """Among the topics of the site with the daemon's name, which are all that the role `site` may read."""
    return f"pvedge/{name}/echo"


def subscriptions(site: str) -> list[str]:
    """The filters for all that a daemon takes in from `site`, which may be `+`."""
    leaves = ("reading", NODE_STATUS, *COMMANDS)
    of_site = (topic_of(site, "", leaf) for leaf in ("weather", ANSWER, *SITE_COMMANDS))
    return [*of_site, *(string_topic(site, "+", leaf) for leaf in leaves)]


def parse_topic(topic: str) -> tuple[str, str, str]:
    """Site, string and the rest. The string is empty for a site's own topics. Raises ValueError."""
    match topic.split("/", 3):
        case ["pvedge", "_gateway", *_]:
            raise ValueError("no site can be called _gateway")
        case ["pvedge", site, leaf] if leaf in ("weather", ANSWER, *SITE_COMMANDS):
            return check_name(site), "", leaf
        case ["pvedge", site, string, leaf] if leaf in ("reading", NODE_STATUS, *COMMANDS):
            return check_name(site), check_name(string), leaf
    raise ValueError("this is no topic that pvedge reads")
