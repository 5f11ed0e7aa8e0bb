"""Runs in Home Assistant's own Python: its Core on loopback, with the devices of `house.json`.

The usual launcher also loads the parts that call other hosts.
This one uses internal APIs, so the version is pinned.
"""

import asyncio
import json
import sys
from datetime import timedelta
from pathlib import Path
from types import MappingProxyType

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.components.http.config import async_get_and_load_store
from homeassistant.components.network import util
from homeassistant.helpers import device_registry, entity_registry, service

FOLDER, PORT = Path(sys.argv[1]), int(sys.argv[2])
HOUSE = json.loads((FOLDER / "house.json").read_text())
PARTS = ("api", "auth", "config", "energy", "history", "recorder", "sensor", "websocket_api")


async def stay_on_loopback(hass):
    """With a port that is taken, it would fall back to every interface."""

    async def give_up(error):
        raise error

    util.async_get_source_ip = lambda _: "127.0.0.1"
    store = await async_get_and_load_store(hass)
    store.async_get_fallback_config, store._yaml_migration_done = give_up, False
    return store


def register_devices(hass):
    entry = config_entries.ConfigEntry(
        data={},
        options={},
        discovery_keys=MappingProxyType({}),
        domain="sensor",
        entry_id="house",
        minor_version=1,
        source="user",
        subentries_data=None,
        title="House",
        unique_id=None,
        version=1,
    )
    hass.config_entries._entries[entry.entry_id] = entry
    for name, entities in HOUSE["devices"].items():
        device = device_registry.async_get(hass).async_get_or_create(
            config_entry_id="house", identifiers={("house", name)}, name=name
        )
        for entity in entities:
            entity_registry.async_get(hass).async_get_or_create(
                "sensor",
                "house",
                entity["id"].replace("_", ""),
                config_entry=entry,
                device_id=device.id,
                suggested_object_id=entity["id"].removeprefix("sensor."),
                original_name=entity["name"],
                translation_key=entity["key"],
                disabled_by=entity_registry.RegistryEntryDisabler.INTEGRATION
                if entity["is_disabled"]
                else None,
            )


async def issue_token(hass):
    user = await hass.auth.async_create_user("Owner", group_ids=["system-admin"])
    grant = await hass.auth.async_create_refresh_token(
        user, client_name=user.id, token_type="long_lived_access_token", access_token_expiration=timedelta(1)
    )
    (FOLDER / "token").write_text(hass.auth.async_create_access_token(grant))


async def main():
    bootstrap.DEFAULT_INTEGRATIONS.clear()
    # Describing the actions would import the parts whose libraries are not installed.
    service._load_services_files = lambda _: {}
    hass = core.HomeAssistant(str(FOLDER))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    await bootstrap.async_enable_logging(hass, log_no_color=True)
    store = await stay_on_loopback(hass)
    http = {"server_host": ["127.0.0.1"], "server_port": PORT}
    await bootstrap.async_from_config_dict(
        {name: {} for name in PARTS} | {"homeassistant": HOUSE["config"], "http": http}, hass
    )
    assert {*PARTS, "http"} <= hass.config.components
    if store.pending:
        await store.async_promote_pending()
    register_devices(hass)
    hass.services.async_register(
        "notify", "phone", lambda call: print("PHONE", json.dumps(dict(call.data)), flush=True)
    )
    if not (FOLDER / "token").exists():
        await issue_token(hass)
    hass.bus.async_listen_once("homeassistant_started", lambda _: (FOLDER / "ready").touch())
    await hass.async_run()


asyncio.run(main())
