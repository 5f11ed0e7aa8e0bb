"""A small broker on loopback, in a thread of this process."""

import asyncio
import logging
import socket
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pvedge.errors import UserError
from pvedge.logs import log
from pvedge.settings import MqttSettings

HOST = "127.0.0.1"


def free_port(preferred: int) -> int:
    """The preferred loopback port if it is free, or else any free one."""
    try:
        with socket.create_server((HOST, preferred)) as probe:
            return probe.getsockname()[1]
    except OSError:
        if not preferred:
            raise
        return free_port(0)


@contextmanager
def embedded_broker(settings: MqttSettings) -> Iterator[MqttSettings]:
    """Yields the settings to connect with. If no port is set and 1883 is in use, it takes a free one."""
    from amqtt.broker import Broker  # imported late, since it takes much memory

    port = free_port(settings.address[1])
    if settings.port and port != settings.port:
        raise UserError(f"setting mqtt.port: the embedded broker cannot listen on {settings.port}")
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    config = {"listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}}, "plugins": plugins}
    for name in ("amqtt", "transitions", "asyncio"):  # they report each client that leaves as an error
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="amqtt")

    async def start() -> Broker:
        broker = Broker(config)
        await broker.start()
        return broker

    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="broker", daemon=True).start()
    broker = asyncio.run_coroutine_threadsafe(start(), loop).result()
    log.info("The embedded broker listens on %s:%d", HOST, port)
    try:
        yield settings.model_copy(update={"host": HOST, "port": port})
    finally:
        asyncio.run_coroutine_threadsafe(asyncio.wait_for(broker.shutdown(), 3), loop).exception()
        loop.call_soon_threadsafe(loop.stop)
