"""The logger, and a rate-limited one that a noisy device cannot flood."""

import logging
import os
import time
from collections import Counter

log = logging.getLogger("pvedge")

MIN_INTERVAL_S = 600


def start_logging(level: str) -> None:
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # systemd's journal adds its own
    logging.basicConfig(format=stamp + "%(levelname)s %(message)s", level=logging.WARNING)
    log.setLevel(level.upper())


class LimitedLog:
    """Writes at most one line of each kind in ten minutes, with a count of those suppressed."""

    def __init__(self) -> None:
        self._quiet_until: dict[str, float] = {}
        self._suppressed: Counter[str] = Counter()

    def warning(self, kind: str, text: str, *arguments: object, trace: bool = False) -> None:
        now = time.monotonic()
        if now < self._quiet_until.get(kind, now):
            self._suppressed[kind] += 1
            log.debug(text, *arguments)
            return
        self._quiet_until[kind] = now + MIN_INTERVAL_S
        if suppressed := self._suppressed.pop(kind, 0):
            text += f" ({suppressed} more like it since the last such line)"
        log.warning(text, *arguments, exc_info=trace)
