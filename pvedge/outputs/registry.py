"""The daemon's outputs. To add one, subclass `Output` in a file of its own and yield it here."""

from collections.abc import Iterator

from pvedge.outputs.mqtt import MqttOutput
from pvedge.outputs.output import Context, Output
from pvedge.outputs.prometheus import Prometheus
from pvedge.outputs.web.routes import serve_pages


def start_outputs(context: Context) -> Iterator[Output]:
    """In the order in which they are called. Optional ones are imported only if used, to save memory."""
    yield MqttOutput(context)
    yield Prometheus(context)
    yield serve_pages(context)
    if context.settings.home_assistant:
        from pvedge.outputs.home_assistant import HomeAssistant

        yield HomeAssistant(context)
    if context.settings.has_recipients:
        from pvedge.outputs.notifier.notifier import Notifier

        yield Notifier(context)
