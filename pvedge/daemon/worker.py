"""The trainer's process: runs the functions that arrive on its input, and ends when the daemon does.

Pickle crosses this private pipe only. Nothing that is stored or received is ever unpickled.
"""

import contextlib
import os
import pickle
import sys
import traceback
from pathlib import Path


def main() -> None:
    os.nice(19)  # not SCHED_IDLE, under which any busy neighbour starves a first model
    with contextlib.suppress(OSError):  # short of memory, the kernel should end us and not the daemon
        Path("/proc/self/oom_score_adj").write_text("900")
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not end up among the results
    import pvedge.monitor  # noqa: F401 - so that the first job does not wait for the import

    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            function, argument = pickle.load(sys.stdin.buffer)
            try:
                outcome = pickle.dumps((function(argument), None))
            except Exception:
                outcome = pickle.dumps((None, traceback.format_exc()))
            results.write(outcome)
            results.flush()
    os._exit(0)  # closing a broken pipe in the usual way would print an error


if __name__ == "__main__":
    main()
