"""The thread that waits for the disk, so that the daemon's loop need not.

An SQLite commit waits for several fsyncs, and each can take a good part of a second on an SD card.
"""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from pvedge.storage.directory import Changes, Store
from pvedge.storage.journal import journal_files

MAX_BACKLOG_S = 10  # then the loop waits too, so that the watchdog notices a disk that hangs


class Writer:
    """Runs tasks in order."""

    def __init__(self, store: Store, wake: Callable[[], None]) -> None:
        self._store = store
        self._wake = wake
        self._thread = ThreadPoolExecutor(1, "writer")
        self._tasks: deque[tuple[Future[None], float]] = deque()  # and when each was submitted
        self._unwritten = Changes()  # left by a write that failed, to go with the next

    @property
    def busy(self) -> bool:
        return bool(self._tasks)

    def run(self, task: Callable[[], None]) -> Future[None]:
        future = self._thread.submit(task)
        future.add_done_callback(lambda _: self._wake())
        self._tasks.append((future, time.monotonic()))
        return future

    def save(self, changes: Changes) -> Future[None]:
        return self.run(lambda: self._save(changes))

    def _save(self, changes: Changes) -> None:
        self._unwritten.add(changes)
        self._store.save(self._unwritten)
        self._unwritten = Changes()
        if changes.journal_start:
            for start, path in journal_files(self._store.folder):
                if start < changes.journal_start:
                    path.unlink()

    def check(self, *, wait: bool = False) -> None:
        """Raise the first error among the tasks that have ended, or with `wait` among all."""
        errors = []
        while self._tasks:
            future, submitted = self._tasks[0]
            if not (wait or future.done() or time.monotonic() - submitted > MAX_BACKLOG_S):
                break
            self._tasks.popleft()
            if error := future.exception():
                errors.append(error)
        if errors:
            raise errors[0]

    def close(self) -> None:
        self._thread.shutdown()
