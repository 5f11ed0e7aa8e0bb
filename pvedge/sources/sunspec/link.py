"""One Modbus TCP connection. It can only read."""

import re
import socket
import time

from sunspec2.modbus.modbus import ModbusClientError, ModbusClientException, ModbusClientTCP

TIMEOUT_S = 5.0
_EXCEPTIONS = {
    2: "no such address",
    4: "the device failed",
    6: "the device is busy",
    10: "the gateway knows no such unit",
    11: "the unit does not answer its gateway",
}


class NoAnswer(Exception):
    """The device gave no registers."""


class Refused(NoAnswer):
    """The device answered with a Modbus exception, so the connection is still good."""


class Busy(Refused):
    """The device may answer the same request later, for example once it has started up."""


class _DeadlineSocket:
    """A socket whose whole reply has a deadline. The library's timeout starts anew with each byte."""

    def __init__(self, sock: socket.socket) -> None:
        self._socket, self._deadline = sock, 0.0
        self.close = sock.close

    def sendall(self, request: bytes) -> None:
        self._deadline = time.monotonic() + TIMEOUT_S
        self._socket.sendall(request)

    def recv(self, size: int) -> bytes:
        self._socket.settimeout(max(self._deadline - time.monotonic(), 1e-6))
        return self._socket.recv(size)


class Link:
    """Connects when it is first read, and again after a failure. The units behind one port share it."""

    def __init__(self, host: str, port: int) -> None:
        self._client = ModbusClientTCP(ipaddr=host, ipport=port, timeout=TIMEOUT_S)

    def read(self, unit: int, address: int, count: int) -> bytes:
        """Holding registers, two bytes each. Raises NoAnswer."""
        client = self._client
        client.slave_id = unit
        try:
            if not client.is_connected():
                client.connect()
                client.socket = _DeadlineSocket(client.socket)
            data = client.read(address, count)
        except ModbusClientException as error:
            code = int(re.findall(r"\d+", str(error))[0])
            refusal = Busy if code in (5, 6) else Refused
            raise refusal(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'refused')})") from None
        except (ModbusClientError, OSError, IndexError) as error:
            self.close()  # or a late answer would be taken for the next one
            raise NoAnswer(str(error).removeprefix("Connection error: ")) from None
        if len(data) != 2 * count:
            self.close()
            raise NoAnswer("its answer is not Modbus, or has the wrong length")
        return data

    def close(self) -> None:
        self._client.disconnect()
