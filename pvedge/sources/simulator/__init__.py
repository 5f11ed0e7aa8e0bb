"""A seeded PV plant with clouds and faults whose true cost is known."""

from pvedge.sources.simulator.faults import FAULT_SIZES, Fault
from pvedge.sources.simulator.plant import DEFAULT_FIELDS, Plant, Run, simulate
from pvedge.sources.simulator.sky import SKIES

__all__ = ["DEFAULT_FIELDS", "FAULT_SIZES", "SKIES", "Fault", "Plant", "Run", "simulate"]
