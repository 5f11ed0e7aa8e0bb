"""Reads a plant from Home Assistant's WebSocket API. Import it only if one is set, since it loads aiohttp."""
