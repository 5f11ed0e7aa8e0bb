"""Topic patterns, such as `solar/{name}/{input}/power`."""

import re
from collections.abc import Iterable

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


class TopicPattern:
    def __init__(self, text: str) -> None:
        """Raises ValueError."""
        self.text = text
        self.placeholders = _PLACEHOLDER.findall(text)
        levels = text.split("/")
        if unknown := set(self.placeholders) - {"name", "input"}:
            raise ValueError(f"a topic may hold {{name}} and {{input}}, but not {{{min(unknown)}}}")
        if len(set(self.placeholders)) < len(self.placeholders):
            raise ValueError("a topic holds each placeholder once")
        if not text or "#" in text or "\0" in text or any("+" in it and it != "+" for it in levels):
            raise ValueError("a topic is not empty, has no #, and has + only as a whole level")
        self.filter = "/".join("+" if _PLACEHOLDER.search(level) else level for level in levels)
        self._expression = re.compile(expression(text))

    def match(self, topic: str) -> dict[str, str] | None:
        """Each placeholder's value in the topic, or None if the topic does not match."""
        match = self._expression.fullmatch(topic)
        return match.groupdict() if match else None


def expression(pattern: str) -> str:
    """The pattern as a regular expression, with a group for each placeholder."""
    parts = _PLACEHOLDER.split(pattern)
    parts[::2] = [re.escape(text).replace(r"\+", "[^/]*") for text in parts[::2]]
    parts[1::2] = [f"(?P<{name}>{'.+' if name == 'base' else '[^/]+'})" for name in parts[1::2]]
    return "".join(parts)


def without_overlap(filters: Iterable[str]) -> list[str]:
    """Merge overlapping filters into wider ones: some brokers send a message once for each match."""
    remaining, disjoint = [text.split("/") for text in sorted(set(filters))], list[list[str]]()
    while remaining:
        levels = remaining.pop()
        other = next((other for other in disjoint if _overlap(levels, other)), None)
        if other is None:
            disjoint.append(levels)
        else:
            disjoint.remove(other)
            remaining.append([a if a == b else "+" for a, b in zip(levels, other, strict=True)])
    return sorted("/".join(levels) for levels in disjoint)


def _overlap(one: list[str], other: list[str]) -> bool:
    return len(one) == len(other) and all(a == b or "+" in (a, b) for a, b in zip(one, other, strict=True))
