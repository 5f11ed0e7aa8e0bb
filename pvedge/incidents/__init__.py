"""Events with one cause: how they are grouped, and when the owner must hear of them again. It does no I/O."""

from pvedge.incidents.grouping import RECURRENCE_S, Incidents
from pvedge.incidents.incident import Incident, incidents

__all__ = ["RECURRENCE_S", "Incident", "Incidents", "incidents"]
