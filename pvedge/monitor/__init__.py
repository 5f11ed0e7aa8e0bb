"""The core: readings and times go in, samples and events come out. It does no I/O and reads no clock."""

from pvedge.monitor.clock import OutOfOrder
from pvedge.monitor.monitor import Monitor
from pvedge.monitor.status import Status
from pvedge.monitor.training import Job, Trained, train

__all__ = ["Job", "Monitor", "OutOfOrder", "Status", "Trained", "train"]
