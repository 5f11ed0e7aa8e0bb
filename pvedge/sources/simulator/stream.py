"""Simulates several strings under one sky in pieces, so that memory does not grow with the duration."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from pvedge.readings import Reading
from pvedge.sources.simulator.faults import Fault
from pvedge.sources.simulator.plant import Plant, simulate

_ROWS_AT_ONCE = 600


def stream(
    plant: Plant, site: str, faults: dict[str, Sequence[Fault]], hours: float, step: float, **options: Any
) -> Iterator[Reading]:
    """Readings in time order. `faults` names the strings, and `options` are those of `simulate`."""
    piece_h = _ROWS_AT_ONCE * step / 3600
    for piece in itertools.count():
        left_h = hours - piece * piece_h
        if left_h < 1e-6:
            return
        options |= {"from_h": piece * piece_h, "hours": min(piece_h, left_h), "step": step}
        runs = (
            simulate(plant, faults=string_faults, string=number, **options).readings(site, string)
            for number, (string, string_faults) in enumerate(faults.items())
        )
        yield from heapq.merge(*runs, key=lambda reading: reading.time)
