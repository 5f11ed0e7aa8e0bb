"""The MQTT topics, and what a name in one may be."""

MAX_NAME_LENGTH = 64


def check_name(name: str) -> str:
    """Return the name of a site, string or gateway, or raise ValueError."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters")
    if not name.isprintable() or any(mark in name for mark in "/+#"):
        raise ValueError("a name has no control characters, and none of / + #")
    return name


def string_topic(site: str, string: str, leaf: str) -> str:
    return f"pvedge/{site}/{string}/{leaf}"


def input_topic(site: str, string: str) -> str:
    """Where a string's readings go, or the site's weather if `string` is empty."""
    return string_topic(site, string, "reading") if string else f"pvedge/{site}/weather"


def gateway_topic(name: str) -> str:
    return f"pvedge/_gateway/{name}"
