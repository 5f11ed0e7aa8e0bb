import os
from contextlib import ExitStack

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does, before NumPy is imported

import pytest

from tests.harness import Client, Daemon, Mosquitto


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def broker(tmp_path, cleanup):
    return cleanup.enter_context(Mosquitto(tmp_path / "broker")).start()


@pytest.fixture
def client(broker, cleanup):
    """Hears everything under pvedge/."""
    return cleanup.enter_context(Client(broker.port, "pvedge/#"))


@pytest.fixture
def start_daemon(tmp_path, broker, cleanup):
    """Call it with `Daemon`'s `config`, `name` and environment. It returns once the daemon has subscribed."""

    def start(config="", name="test", **environment):
        daemon = cleanup.enter_context(Daemon(tmp_path / name, broker.port, config, name, **environment))
        cleanup.callback(lambda: print(daemon.log()))  # pytest shows it for a test that fails
        return daemon.start()

    return start
