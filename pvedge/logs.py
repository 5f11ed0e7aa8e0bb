"""The logger, and a rate-limited one that a noisy device cannot flood."""

import logging
import os
import time

log = logging.getLogger("pvedge")

QUIET_S = 600


def start_logging(level: str) -> None:
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # systemd's journal adds its own
    logging.basicConfig(format=stamp + "%(levelname)s %(message)s", level=logging.WARNING)
    log.setLevel(level.upper())


class LimitedLog:
    """Writes at most one line of each kind in ten minutes, and says how many it left out."""

    def __init__(self) -> None:
        self._quiet_until: dict[str, float] = {}
        self._left_out: dict[str, int] = {}

    def warning(self, kind: str, text: str, *arguments: object, trace: bool = False) -> None:
        now = time.monotonic()
        if now < self._quiet_until.get(kind, now):
            self._left_out[kind] = self._left_out.get(kind, 0) + 1
            log.debug(text, *arguments)
            return
        self._quiet_until[kind] = now + QUIET_S
        if left_out := self._left_out.pop(kind, 0):
            text += f" ({left_out} more like it since the last such line)"
        log.warning(text, *arguments, exc_info=trace)
