"""The daemon's output for its pages."""

from pvedge.outputs.output import Context, Output
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.pages.page_data import PageData
from pvedge.outputs.web.routes import Routes
from pvedge.readings import Key, Sample


class WebPage(Output):
    def __init__(self, context: Context) -> None:
        presentation = Presentation(context.settings, context.durable.answers)
        self._data = PageData(context.durable.monitor, context.lock, presentation)
        Routes(context.http.app, context, self._data)

    def on_sample(self, sample: Sample) -> None:
        self._data.add(sample)

    def on_forget(self, key: Key) -> None:
        self._data.forget(key)
