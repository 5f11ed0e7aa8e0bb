"""The firmware's ELF file on a simulated board, with sensors on its inputs."""

import json
import math
import socket
import subprocess
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import serial

from tests.harness import ROOT, Client

FIRMWARE = ROOT / "firmware"
BUILD = FIRMWARE / "build"
TOPIC = "pvedge/roof/east"
CHANNELS = ("poa_global", "temp_air", "temp_module", "v_dc", "i_dc")
FAILURES = {"dead": 1, "commands stuck": 2, "send stuck": 3, "deaf": 4}

# Ten of the paper's 225 W panels; 4-20 mA transmitters into 220 ohms, and a thermistor on the module.
SPANS = {"poa_global": (0, 1500), "temp_air": (-40, 60), "v_dc": (0, 500), "i_dc": (0, 12)}
SETTINGS = {
    "site": "roof",
    "string": "east",
    "broker": "127.0.0.1",
    "address": "127.0.0.20/8",
    "voc": 36.88,
    "isc": 8.27,
    "series": 10,
    "temp_module": "ntc 10000 3950 10000 0",
    **{channel: f"linear 880 {low} 4400 {high}" for channel, (low, high) in SPANS.items()},
}
HEALTHY = {"poa_global": 800, "temp_air": 20, "temp_module": 45, "v_dc": 272, "i_dc": 6.1}


@cache
def build(target="simulation"):
    subprocess.run(["make", "--silent", "-j2", "-C", FIRMWARE, target], check=True)


def millivolts(channel, value):
    if channel in SPANS:
        low, high = SPANS[channel]
        return 880 + (value - low) / (high - low) * (4400 - 880)
    ohms = 10_000 * math.exp(3950 * (1 / (value + 273.15) - 1 / 298.15))
    return 5000 * ohms / (ohms + 10_000)


class Board:
    """Its time stands still between commands, unless it is given a `pace`. See firmware/sim/simulator.c."""

    def __init__(self, folder):
        build()
        self.eeprom = Path(folder) / "eeprom"
        command = [BUILD / "simulator", BUILD / "node.elf", self.eeprom]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.after_run = lambda state: None
        self.sense(**HEALTHY)

    def command(self, word, number=""):
        print(word, number, file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        assert answer, "the simulator stopped; its reason is on stderr"
        return SimpleNamespace(**json.loads(answer))

    @property
    def state(self):
        return self.command("state")

    def run(self, seconds):
        state = self.command("run", round(seconds * 1000))
        self.after_run(state)
        return state

    def sense(self, **values):
        for channel, value in values.items():
            self.set_input(channel, millivolts(channel, value))

    def set_input(self, channel, mv):
        self.command(f"a{CHANNELS.index(channel)}", round(mv))

    def type(self, line):
        """Type a command on the serial port, and return the lines of its answer."""
        self.run(0.05)
        with serial.Serial(self.state.serial, timeout=0) as port:
            port.write(line.encode() + b"\n")
            text = ""
            for _ in range(1000):
                self.run(0.05)
                text += port.read(4096).decode()
                lines = text.splitlines()
                if text.endswith("\n") and (lines[-1] == "ok" or lines[-1].startswith("error: ")):
                    return lines
        raise AssertionError(f"no answer to {line!r}: {text!r}")

    def ask(self, command):
        return dict(line.split("=", 1) for line in self.type(command) if "=" in line)

    def configure(self, **settings):
        for line in [*(f"set {key} {value}" for key, value in settings.items()), "save"]:
            assert self.type(line)[-1] == "ok", line

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.communicate(timeout=60)


class Bench:
    """A board on a real broker, with the test in the gateway's part.

    Simulated time moves on only after a round trip to the broker, so a loaded machine is no slow network.
    """

    def __init__(self, board, port, **login):
        self.board = board
        self.client = Client(port, "pvedge/#", **login)
        self.client.paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.gateway_present = True
        self.clock_at_start = 1_750_000_000

    @property
    def now(self):
        return self.clock_at_start + self.board.state.ms / 1000

    def run(self, seconds):
        for _ in range(round(seconds * 2)):
            if self.gateway_present:
                self.client.publish(f"{TOPIC}/node/time", {"time": self.now, "fault": False})
            else:
                self.client.publish("round-trip", "")
            self.board.run(0.5)
        self.client.publish("round-trip", "")

    def run_until(self, condition, limit_s=60):
        """Return the simulated seconds that it took."""
        for second in range(limit_s):
            if condition():
                return second
            self.run(1)
        raise AssertionError(f"not within {limit_s} simulated seconds")

    def messages(self, leaf="reading"):
        return self.client.json(f"{TOPIC}/{leaf}")

    def catch_up(self, limit_s=60):
        """Run until the readings have reached the present, and return them all."""
        present = self.now
        self.run_until(lambda: any(reading["time"] > present for reading in self.messages()[-1:]), limit_s)
        return self.messages()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
