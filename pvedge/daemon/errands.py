"""Changes that other threads ask of the daemon's loop."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from pvedge.errors import UserError
from pvedge.language import translatable

PATIENCE_S = 60


class Errands:
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._waiting: deque[tuple[Callable[[], object], Future[None]]] = deque()

    def perform(self, change: Callable[[], object]) -> None:
        """Returns once the change is on the disk, and raises what it raised."""
        self._waiting.append((change, done := Future[None]()))
        self._wake()
        try:
            done.result(PATIENCE_S)
        except TimeoutError:
            if done.cancel():
                raise UserError(translatable("pvedge is too busy. Nothing was changed.")) from None
            done.result()

    def run(self, commit: Callable[[], None]) -> None:
        """Carry out the waiting changes. Call it on the loop's thread."""
        while self._waiting:
            change, done = self._waiting.popleft()
            if done.set_running_or_notify_cancel():
                try:
                    change()
                    commit()
                except Exception as error:
                    done.set_exception(error)
                else:
                    done.set_result(None)
