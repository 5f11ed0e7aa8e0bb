"""A set of weights as a node takes it. firmware/core/weights.h is the same format."""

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
    """What a node's status calls these weights: their CRC."""
    return encoded[-4:][::-1].hex()
