"""One connection to Home Assistant. No error here quotes the token."""

import asyncio
import os
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from hass_client import HomeAssistantClient
from hass_client.exceptions import AuthenticationFailed, BaseHassClientError

from pvedge.errors import UserError
from pvedge.language import translatable
from pvedge.settings import read_settings_text
from pvedge.settings.devices import TOKEN_REFUSED, DeviceSettings, supervisor_url

CONNECT_S = 10
LARGEST_MESSAGE = 200_000_000  # a month of statistics of every power sensor in a large house

T = TypeVar("T")
Client = Any
Work = Callable[[Client], Coroutine[Any, Any, T]]

# Home Assistant counts each failed login, and bans an address for too many.
_refused: set[tuple[str, str]] = set()


class Unreachable(UserError):
    """The message is only the reason, for the caller to put into a sentence."""


def _address_and_token(device: DeviceSettings) -> tuple[str, str]:
    if device.url is None:
        return f"{supervisor_url()}/core/websocket", os.environ.get("SUPERVISOR_TOKEN", "")
    assert device.token_file
    try:
        return f"{str(device.url).rstrip('/')}/api/websocket", read_settings_text(device.token_file).strip()
    except UserError as error:
        raise Unreachable(str(error)) from None


async def connected(device: DeviceSettings, work: Work[T]) -> T:
    """Does the work while the connection lasts. Raises Unreachable."""
    address, token = login = _address_and_token(device)
    if login in _refused or not token:
        raise Unreachable(TOKEN_REFUSED)
    client, tasks = HomeAssistantClient(address, token, max_msg_size=LARGEST_MESSAGE), []
    try:
        await asyncio.wait_for(client.connect(), CONNECT_S)
        tasks = [working := asyncio.create_task(work(client)), asyncio.create_task(client.start_listening())]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if working.done() and not working.cancelled():
            return working.result()
        raise Unreachable(translatable("the connection was lost"))
    except AuthenticationFailed:
        _refused.add(login)
        raise Unreachable(TOKEN_REFUSED) from None
    except TimeoutError:
        raise Unreachable(translatable("it does not answer")) from None
    except (BaseHassClientError, OSError) as error:
        raise Unreachable(str(error) or translatable("the connection was lost")) from None
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await client.disconnect()


def ask(device: DeviceSettings, work: Work[T], seconds: float = 300) -> T:
    """Connects, does the work and hangs up. Raises Unreachable."""

    async def in_time(client: Client) -> T:
        return await asyncio.wait_for(work(client), seconds)

    return asyncio.run(connected(device, in_time))
