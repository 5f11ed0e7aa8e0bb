"""A SunSpec device with made-up registers, on pymodbus's server."""

import asyncio
import json
import struct
import threading
from pathlib import Path

import sunspec2
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.harness import free_port

_FORMATS = {"int16": ">h", "sunssf": ">h", "float32": ">f"}
_NOT_IMPLEMENTED = {"int16": -0x8000, "sunssf": -0x8000, "float32": float("nan")}


def _registers(layout, values):
    assert values.keys() <= {point["name"] for point in layout}
    data = b""
    for point in layout:
        kind, size, value = point["type"], 2 * point["size"], values.get(point["name"])
        if kind == "string":
            data += (value or "").encode().ljust(size, b"\0")
        elif kind in _FORMATS:
            data += struct.pack(_FORMATS[kind], _NOT_IMPLEMENTED[kind] if value is None else value)
        else:
            data += b"\xff" * size if value is None else value.to_bytes(size)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def model(number, *groups, cut=None, **points):
    """The registers of a model. Points that are not given are not implemented. `cut` shortens each group."""
    top = json.loads((Path(sunspec2.__file__).parent / f"models/json/model_{number}.json").read_text())[
        "group"
    ]
    body = _registers(top["points"][2:], points)
    for group in groups:
        body += _registers(top["groups"][0]["points"], group)[:cut]
    return [number, len(body), *body]


def inverter(watts, **points):
    return model(103, **{"W": watts, "W_SF": 0, "St": 4} | points)


def mppt(*inputs, **points):
    """Each input is its volts and amperes, or its points."""
    groups = [
        it if isinstance(it, dict) else {"DCV": it[0] * 10, "DCA": it[1] * 100, "DCW": it[0] * it[1]}
        for it in inputs
    ]
    return model(160, *groups, **{"DCV_SF": -1, "DCA_SF": -2, "DCW_SF": 0, "N": len(groups)} | points)


def device(*models, end=(0xFFFF, 0)):
    common = model(1, Mn="Acme", Md="Sun 5")
    return [0x5375, 0x6E53, *common, *(register for one in models for register in one), *end]


class ModbusServer:
    """`units` holds each unit's registers; change them at any time, but not their number.

    `on_read` gets each request's address. It may return a Modbus exception, or seconds to hang for.
    """

    def __init__(self, units, base=40_000, port=None):
        self.units = units if isinstance(units, dict) else {1: units}
        self.base, self.port = base, port or free_port()
        self.functions = set()
        self.connections = 0
        self.on_read = lambda address: None
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._server = asyncio.run_coroutine_threadsafe(self._start(), self._loop).result(30)

    def table(self, more=""):
        return f'preset = "sunspec"\nhost = "127.0.0.1"\nport = {self.port}\n{more}\n'

    def _unit(self, unit):
        async def action(function, start, address, _count, registers, _written):
            self.functions.add(function)
            outcome = self.on_read(address)
            if isinstance(outcome, float):
                await asyncio.sleep(outcome)
                return None
            at = self.base - start
            registers[at : at + len(self.units[unit])] = self.units[unit]
            return outcome

        data = SimData(self.base, values=list(self.units[unit]), datatype=DataType.REGISTERS)
        return SimDevice(unit, [data], action=action)

    def _count(self, connected):
        self.connections += connected

    async def _start(self):
        units = [self._unit(unit) for unit in self.units]
        server = ModbusTcpServer(units, address=("127.0.0.1", self.port), trace_connect=self._count)
        await server.serve_forever(background=True)
        return server

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._server:
            asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result(30)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._server = None
