"""`pvedge node` on the simulated board's serial port."""

import os

import pytest

from pvedge.cli import main
from pvedge.nodes import console
from tests.firmware.rig import SETTINGS


@pytest.fixture
def node(board, capsys, monkeypatch):
    monkeypatch.setattr(console, "BOOT_S", 0.2)  # opening a pseudo-terminal restarts nothing
    port = board.command("pace", 1000).serial

    def run(*arguments):
        status = main(["node", *map(str, arguments), "--port", port])
        output = capsys.readouterr()
        return status, " ".join((output.out + output.err).split())

    return run


def test_a_blank_node_is_set_up_and_connects(node, broker, client, tmp_path):
    assert "connection not set up" in node("status")[1]
    (tmp_path / "password").write_text("a secret\r\n")
    pairs = [f"{key}={value}" for key, value in (SETTINGS | {"port": broker.port, "username": "me"}).items()]
    status, text = node("set", *pairs, "--password-file", tmp_path / "password")
    assert status == 0 and "connection online" in text and "poa_global 79" in text
    assert client.wait("pvedge/roof/east/node/status")[0]["online"]
    shown = node("show")[1]
    assert "series 10" in shown and "password (hidden)" in shown and "secret" not in shown


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ("broker=gateway.local", "broker: give an IPv4 address"),
        ("colour=red", "colour: no such setting"),
        ("string=a\nsave", "string: no control characters"),
        ("roof", "is not KEY=VALUE"),
        ("password=secret", "a password needs a username"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_saved(node, board, mistake, said):
    status, text = node("set", "site=barn", mistake)
    assert status == 2 and said in text
    assert "barn" not in node("show")[1] and board.state.eeprom_writes == 0


def test_calibration_makes_the_node_agree_with_the_meter(node, board, monkeypatch):
    points = iter([(1000, "0"), (4000, "9,6"), (1000, "0"), (1050, "1")])

    def read_the_meter(prompt):
        mv, typed = next(points)
        board.set_input("i_dc", mv)
        return typed

    monkeypatch.setattr("builtins.input", read_the_meter)
    assert node("calibrate", "i_dc")[0] == 0
    status, text = node("calibrate", "i_dc")
    assert status == 2 and "too close" in text
    board.set_input("i_dc", 2500)
    board.command("pace", 0)
    board.run(2)
    assert float(board.ask("status")["i_dc"].split()[0]) == pytest.approx(4.8, abs=0.011)


def test_a_port_with_no_node_gets_one_plain_line(capsys, monkeypatch, tmp_path, cleanup):
    monkeypatch.setattr(console, "BOOT_S", 0.05)
    monkeypatch.setattr(console, "ANSWER_S", 0.2)
    ends = os.openpty()
    for end in ends:
        cleanup.callback(os.close, end)
    assert main(["node", "--port", os.ttyname(ends[1]), "show"]) == 2
    assert "no pvedge node answers" in capsys.readouterr().err
    assert main(["node", "--port", str(tmp_path / "absent"), "show"]) == 2
    assert "could not open port" in capsys.readouterr().err
