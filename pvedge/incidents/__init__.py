"""Groups events with one cause into incidents, and holds the owner's answers. It does no I/O."""

from pvedge.incidents.grouping import RECURRENCE_S, Incidents
from pvedge.incidents.incident import Incident, incidents

__all__ = ["RECURRENCE_S", "Incident", "Incidents", "incidents"]
