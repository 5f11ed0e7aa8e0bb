"""A client for a node's serial console. The node validates each setting itself."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import serial
from serial.tools import list_ports

from pvedge.errors import UserError

BAUD = 115200
GREETING = b"pvedge node"
BOOT_S = 2.5
ANSWER_S = 10


class RefusedError(UserError):
    """The node answered with an error."""


class Console:
    def __init__(self, port: serial.Serial) -> None:
        self._port = port

    def ask(self, command: str) -> dict[str, str]:
        """The KEY=VALUE lines of the answer."""
        self._port.write(command.encode() + b"\n")
        answer: dict[str, str] = {}
        deadline = time.monotonic() + ANSWER_S
        while time.monotonic() < deadline:
            line = self._port.readline().decode(errors="replace").rstrip("\r\n")
            if line == "ok":
                return answer
            if line.startswith("error: "):
                raise RefusedError(line.removeprefix("error: "))
            key, equals, value = line.partition("=")
            if equals:
                answer[key] = value
        raise UserError(f"no pvedge node answers on {self._port.port}; `make -C firmware flash` makes one")

    def save(self, settings: Mapping[str, str]) -> None:
        """Store all of them, or none."""
        for key, value in settings.items():
            try:
                if not f"{key}{value}".isprintable() or " " in key:
                    raise RefusedError("no control characters, and no space before the =")
                self.ask(f"set {key} {value}")
            except RefusedError as error:
                self.ask("revert")
                raise UserError(f"{key}: {error}. Nothing was saved.") from None
        self.ask("save")

    def status_after(self, seconds: int) -> dict[str, str]:
        """The status once the node's uptime has advanced by `seconds`."""
        status = self.ask("status")
        wanted = int(status["uptime_s"]) + seconds
        for _ in range(5 * (seconds + ANSWER_S)):
            if int(status["uptime_s"]) >= wanted:
                return status
            time.sleep(0.2)
            status = self.ask("status")
        raise UserError("the node keeps restarting; check its supply")


def _only_usb_port() -> str:
    ports = sorted(port.device for port in list_ports.comports() if port.vid is not None)
    if len(ports) != 1:
        found = ", ".join(ports) or "none"
        raise UserError(f"name the node's serial port with --port (USB serial ports found: {found})")
    return ports[0]


@contextmanager
def open_console(device: str | None) -> Iterator[Console]:
    device = device or _only_usb_port()
    try:
        port = serial.Serial(device, BAUD, timeout=BOOT_S, write_timeout=ANSWER_S, exclusive=True)
    except serial.SerialException as error:
        raise UserError(
            f"{error.strerror or error} (on Linux, serial ports need the group dialout)"
        ) from None
    with port:
        # Opening the port restarts a Mega. Wait for the greeting: input would keep it in its bootloader.
        port.read_until(GREETING)
        port.timeout = ANSWER_S
        console = Console(port)
        try:
            console.ask("revert")  # discard unsaved changes
        except RefusedError:  # a half-typed line came before the command
            console.ask("revert")
        yield console
