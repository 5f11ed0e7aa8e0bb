"""A SolarEdge's batteries, which lie outside SunSpec's models and share the DC bus with the modules."""

import struct

from pvedge.sources.sunspec.link import Busy, NoAnswer
from pvedge.sources.sunspec.register_map import Read

BATTERIES = (0xE174, 0xE274)  # the address of each battery's power
CHARGE_OFFSET = 0x10  # from there to its state of charge
LARGEST_W = 1e5  # with no battery, the registers hold zeros or the lowest float


def read_battery(read: Read, address: int) -> tuple[float, float] | None:
    """The charging power in watts and the charge in percent, or None with no battery. Raises NoAnswer."""
    numbers: list[float] = []
    for at in (address, address + CHARGE_OFFSET):
        data = read(at, 2)
        numbers += struct.unpack(">f", data[2:] + data[:2])  # the low word comes first
    watts, charge = numbers
    return (watts, charge) if abs(watts) < LARGEST_W and 0 <= charge <= 100 and (watts or charge) else None


def is_readable(read: Read, address: int) -> bool:
    """Whether the inverter has this battery's registers. Raises Busy."""
    try:
        read_battery(read, address)
    except Busy:
        raise
    except NoAnswer:
        return False
    return True
