"""The core: readings and times go in, samples and events come out. It does no I/O and reads no clock."""

from pvedge.monitor.clock import OutOfOrder
from pvedge.monitor.learn.training import Job, Trained, train
from pvedge.monitor.monitor import Monitor, rounds
from pvedge.monitor.status import Status

__all__ = ["Job", "Monitor", "OutOfOrder", "Status", "Trained", "rounds", "train"]
