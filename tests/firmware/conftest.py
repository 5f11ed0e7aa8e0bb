import pytest

from tests.firmware.rig import SETTINGS, Bench, Board


@pytest.fixture
def board(tmp_path, cleanup):
    """Fresh from the flasher: its EEPROM is blank."""
    return cleanup.enter_context(Board(tmp_path))


@pytest.fixture
def bench(board, broker, cleanup):
    """A node that is set up and publishing, with the test as its gateway."""
    bench = cleanup.enter_context(Bench(board, broker.port))
    board.configure(**SETTINGS, port=broker.port)
    bench.catch_up()
    return bench
