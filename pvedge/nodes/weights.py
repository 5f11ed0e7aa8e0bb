"""The binary format of a node's weights. It mirrors firmware/core/weights.h.

Version 1 is 208 bytes, little-endian. A node refuses a set that breaks any line of this table.

    0    u16        the version
    2    2 u8       the bands for voltage and current, 1 to 99 per cent
    4    u32        the CRC-32 of the node's "site/string"
    8    2 f32      the volts and the amps that an output of 1 stands for, above 0 and under 100,000
    16   5 x 7 f32  each hidden neuron's six weights and its bias, from -16 to 16
    156  2 x 6 f32  each output's five weights and its bias, likewise
    204  u32        the CRC-32 of all before

The inputs are (W/m² - 500) / 500, (module °C - 25) / 50, (Voc - 40) / 40 and (Isc - 10) / 10, each kept from
-2 to 2, and then the network's own last two outputs. The hidden neurons are tanh. The outputs, voltage and
current, are linear and kept from 0 to 2.
"""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from pvedge.models.inputs import Array
from pvedge.nodes.narx import WEIGHT_COUNT

VERSION = 1
WEIGHT_LIMIT = 16.0  # of the firmware's fixed point
_FORMAT = struct.Struct(f"<HBBIff{WEIGHT_COUNT}f")


@dataclass(frozen=True)
class Weights:
    site: str
    string: str
    values: Array
    volts: float  # what an output of 1 stands for
    amps: float
    voltage_tolerance: int  # per cent below expectation that is still healthy
    current_tolerance: int

    def encode(self) -> bytes:
        if not np.all(np.abs(self.values) <= WEIGHT_LIMIT):
            raise ValueError(f"a node takes weights within ±{WEIGHT_LIMIT:g}")
        string_id = zlib.crc32(f"{self.site}/{self.string}".encode())
        tolerances = self.voltage_tolerance, self.current_tolerance
        body = _FORMAT.pack(VERSION, *tolerances, string_id, self.volts, self.amps, *self.values)
        return body + zlib.crc32(body).to_bytes(4, "little")


def name_of(encoded: bytes) -> str:
    """The name of these weights in a node's status message: their CRC, in hexadecimal."""
    return encoded[-4:][::-1].hex()
