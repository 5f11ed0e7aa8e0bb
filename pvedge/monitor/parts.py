"""A string's state as named parts for the store: JSON, and little-endian float32 rows. No pickle.

| part     | holds                                                    | changes              |
|----------|----------------------------------------------------------|----------------------|
| live     | `Live`: detector, accounts, open events, recurrent state | with every reading   |
| learned  | `Learned`: the serving model and the networks' weights   | with every training  |
| window   | `Index`: the list of runs                                | in daylight          |
| run/<n>  | the rows of one run, in the order of `COLUMNS`           | until it is full     |
| history/<day> | with no irradiance: a UTC day's rows of `History`     | during that day      |
| weather  | `SiteWeather`, for a site instead of a string            | with every reading   |

The dataclasses' field names are the stored format. A new field needs a default; any other change to them
needs a migration.
"""

from array import array
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from pvedge.models.cell import weight_count
from pvedge.models.dataset import COLUMNS, RUN_LENGTH
from pvedge.models.network import CELLS
from pvedge.monitor.expect.history import AMOUNT, WIDTH
from pvedge.monitor.expect.sibling_outputs import Board
from pvedge.monitor.learn.learner import Learner
from pvedge.monitor.learn.training import Learned
from pvedge.monitor.learn.window import Index
from pvedge.monitor.settings import MonitorSettings
from pvedge.monitor.string import StringMonitor
from pvedge.monitor.string_state import Live
from pvedge.monitor.weather import SiteWeather

Parts = dict[str, bytes | None]  # None deletes a part

_LIVE, _LEARNED = TypeAdapter(Live), TypeAdapter(Learned)
_INDEX, _WEATHER = TypeAdapter(Index), TypeAdapter(SiteWeather)


def weather_parts(weather: SiteWeather) -> Parts:
    return {"weather": _WEATHER.dump_json(weather)}


def restore_weather(parts: dict[str, bytes]) -> SiteWeather:
    return _WEATHER.validate_json(_part(parts, "weather"))


def changed_parts(string: StringMonitor) -> Parts:
    learner, window = string.learner, string.learner.window
    parts: Parts = {"live": _LIVE.dump_json(string.live)}
    if learner.learned_changed:
        parts["learned"] = _LEARNED.dump_json(learner.learned)
    if window.index_changed:
        parts["window"] = _INDEX.dump_json(window.index)
    for number in sorted(window.changed):
        parts[f"run/{number}"] = _packed(window.rows.get(number))
    for day in sorted(string.history.changed):
        parts[f"history/{day}"] = _packed(string.history.days.get(day))
    string.history.changed.clear()
    _mark_saved(learner)
    return parts


def restore_string(
    site: str, string: str, settings: MonitorSettings, board: Board, parts: dict[str, bytes]
) -> StringMonitor:
    """Raises ValueError if a part is missing or damaged."""
    live = _LIVE.validate_json(_part(parts, "live"))
    live.ledger.site, live.ledger.string = site, string
    learned = _LEARNED.validate_json(_part(parts, "learned"))
    _check_networks(learned, live.network_state)
    restored = StringMonitor(site, string, settings, board, live)
    window = restored.learner.window
    window.index = _INDEX.validate_json(_part(parts, "window"))
    for run in window.index.memory + window.index.recent:
        rows: Any = np.frombuffer(_part(parts, f"run/{run.number}"), "<f4").reshape(-1, len(COLUMNS))
        if not 0 < len(rows) <= RUN_LENGTH:
            raise ValueError(f"run {run.number} has {len(rows)} rows")
        window.rows[run.number] = array("f", rows.astype(np.float32).tobytes())
    for name in [name for name in parts if name.startswith("history/")]:
        rows = np.frombuffer(parts[name], "<f4").reshape(-1, WIDTH)
        if not len(rows) or not (rows[:, AMOUNT] > 0).all():
            raise ValueError(f"the part {name!r} is damaged")
        restored.history.days[int(name.partition("/")[2])] = array("f", rows.astype(np.float32).tobytes())
    restored.learner.restore(learned)
    _mark_saved(restored.learner)
    return restored


def _check_networks(learned: Learned, state: list[float]) -> None:
    model = learned.model
    for network in [*learned.networks.values(), *([model.network] if model and model.network else [])]:
        cell = network.design.cell if network.name in CELLS else None
        sizes = (len(network.weights), len(network.lowest), len(network.highest))
        if cell is None or sizes != (weight_count(cell), cell.ends.inputs, cell.ends.inputs):
            raise ValueError(f"the weights of network {network.name!r} do not fit it")
    if model is not None and model.network is not None and not model.network.design.takes_state(state):
        raise ValueError("the recurrent state does not fit the network")


def _packed(rows: "array[float] | None") -> bytes | None:
    return None if rows is None else np.array(rows, "<f4").tobytes()


def _mark_saved(learner: Learner) -> None:
    learner.learned_changed = learner.window.index_changed = False
    learner.window.changed.clear()


def _part(parts: dict[str, bytes], name: str) -> bytes:
    if name not in parts:
        raise ValueError(f"the part {name!r} is missing")
    return parts[name]
