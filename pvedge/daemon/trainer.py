"""Runs one job at a time in a low-priority process, and replaces that process if it dies or hangs."""

import contextlib
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from pvedge.logs import log

_RESTART_PAUSE_S = 2.0  # a process that cannot start must not be started in a tight loop


@dataclass(frozen=True)
class Outcome:
    result: Any  # None if the job failed
    failure: str | None
    seconds: float


class Trainer:
    def __init__(self, timeout_s: float, wake: Callable[[], None]) -> None:
        self.restarts = 0
        self.began = 0.0  # monotonic, of the current job
        self.timeout_s = timeout_s
        self._wake = wake
        # A pipe blocks when its reader hangs, so the daemon's loop never touches one.
        self._pipe_thread = ThreadPoolExecutor(1, "trainer")
        self._future: Future[tuple[Any, str | None]] | None = None
        self._process = self._spawn()

    def _spawn(self) -> subprocess.Popen[bytes]:
        self._spawned = time.monotonic()
        environment = {key: value for key, value in os.environ.items() if not key.startswith("PVEDGE_")}
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "pvedge.daemon.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            process_group=0,  # Ctrl-C is for the daemon
        )

    @property
    def idle(self) -> bool:
        return self._future is None and self._process.returncode is None

    def submit(self, function: Callable[[Any], Any], argument: Any) -> None:
        self.began = time.monotonic()
        self._future = self._pipe_thread.submit(
            self._exchange, self._process, pickle.dumps((function, argument))
        )
        self._future.add_done_callback(lambda _: self._wake())

    @staticmethod
    def _exchange(process: subprocess.Popen[bytes], job: bytes) -> tuple[Any, str | None]:
        assert process.stdin and process.stdout
        try:
            process.stdin.write(job)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process.kill()
            return None, f"the trainer's process ended with status {process.wait()}"

    def outcome(self) -> Outcome | None:
        """The current job's outcome if it is done. Each is returned once."""
        if self._future is None or not self._future.done():
            return None
        future, self._future = self._future, None
        return Outcome(*future.result(), time.monotonic() - self.began)

    def supervise(self, now: float) -> None:
        if self._future:
            if now - self.began > self.timeout_s and self._process.poll() is None:
                log.error("The trainer has taken over %g s (limits.training_seconds)", self.timeout_s)
                self._process.kill()
        elif self._process.poll() is not None and now - self._spawned > _RESTART_PAUSE_S:
            self._close_pipes()
            try:
                self._process = self._spawn()
            except OSError as error:
                log.error("Cannot start the trainer: %s", error)
            else:
                log.warning("Replaced the trainer's process")
                self.restarts += 1

    def _close_pipes(self) -> None:
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()

    def close(self) -> None:
        self._process.kill()
        self._pipe_thread.shutdown()
        self._process.wait()
        self._close_pipes()
