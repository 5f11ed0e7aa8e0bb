"""A whole model as one .tflite graph: from a reading's weather to the values that the monitor expects.

The physical model and the features are traced from the code that serves them. What that code decides with
an `if` (the lags, the night, the ceiling) is written again here as arithmetic, and a test keeps them equal.
"""

import json
import math
from dataclasses import replace
from typing import Any

from pvedge.models.inputs import DARKEST_SUN, LAGS_S, TYPICAL_AIR, TYPICAL_WIND, Inputs
from pvedge.models.model import Model
from pvedge.models.network import Step
from pvedge.models.physics import OPEN_CIRCUIT_RISE, Physics
from pvedge.models.tflite import Graph, Node
from pvedge.monitor import thresholds
from pvedge.readings import format_time
from pvedge.times import DAY_S

FORMAT = 1
LAG_COUNT = len(LAGS_S) + 1  # the irradiance's lags, and one for the wind

# Each input's unit, its meaning, and what to give where it is not known.
_WEATHER: dict[str, tuple[str, str, float | None]] = {
    "poa_global": ("W/m²", "irradiance in the plane of the array", None),
    "temp_air": ("°C", "temperature of the air", TYPICAL_AIR),
    "temp_module": ("°C", "temperature of a module's back", 0.0),
    "has_temp_module": ("", "1 if temp_module is measured", 0.0),
    "wind_speed": ("m/s", "speed of the wind", TYPICAL_WIND),
    "elapsed": ("s", "time since the previous step; unknown at the first", DAY_S),
    "time_of_day": ("s", "time since midnight UTC", None),
    "day_share": ("", "(time - sunrise) / (sunset - sunrise)", 0.5),
}
_EARLIER = {
    "poa_global_before": ("W/m²", "poa_global 300 s ago, interpolated; at first, the oldest known", None),
    "temp_air_before": ("°C", "temp_air likewise", TYPICAL_AIR),
    "temp_cell_before": ("°C", "the output temp_cell likewise; it does not depend on these three", None),
}
_UNITS = {"i_dc": "A", "v_dc": "V", "p_dc": "W", "p_ac": "W", "temp_cell": "°C"}


def export_tflite(model: Model, site: str, string: str) -> tuple[bytes, dict[str, Any]]:
    """The file, and its description, which the file also holds."""
    graph, network = Graph(), model.network
    step = None if network is None else Step(network)
    inputs = _WEATHER | (_EARLIER if network is not None and network.design.looks_back else {})
    weather = graph.node(len(inputs), "weather")
    state = graph.node(LAG_COUNT + (step.cell.state_size if step else 0), "state")
    given = dict(zip(inputs, graph.split(weather, weather.size), strict=True))
    before = graph.split(state, state.size)

    x = _filtered(given, before[:LAG_COUNT])
    next_state = [x.sun_2s, x.sun_10s, x.sun_5min, x.sun_15min, x.wind]
    # The margin makes irradiance exactly at the threshold count as day, despite float32 rounding.
    is_day = _is_positive(x.sun - thresholds.NIGHT * (1 - 1e-4))
    temperature = model.physics.cell_temperature(x)
    current, voltage = model.physics.maximum_power_point(x, temperature)
    if network is not None and step is not None:
        features_of = network.design.features(model.physics)
        features = features_of(x, temperature)
        if network.design.looks_back:
            earlier = replace(x, sun=given["poa_global_before"] / 1000, air=given["temp_air_before"])
            features += features_of(earlier, given["temp_cell_before"])
        memory = graph.join(*before[LAG_COUNT:]) if step.cell.state_size else None
        change, memory = step(graph, graph.join(*features), memory)
        current_change, voltage_change = graph.split(change, 2)
        current, voltage = current * (1 + current_change), voltage * (1 + voltage_change)
        next_state += [] if memory is None else [memory * is_day]
    expected = _expected(model.physics, current.at_least(0) * is_day, voltage)
    outputs = {name: value * is_day for name, value in expected.items()} | {"temp_cell": temperature}

    description = {
        "format": FORMAT,
        "site": site,
        "string": string,
        "model": model.name,
        "trained_until": None if model.time is None else format_time(model.time),
        "use": "Run it once a reading, in time order. Each tensor is float32, of shape [1, size].",
        "scaling": "None: values go in and come out in the units given. The graph scales them itself.",
        "inputs": [
            {
                "name": "weather",
                "values": [
                    {"name": name, "unit": unit, "meaning": meaning, "if_unknown": unknown}
                    for name, (unit, meaning, unknown) in inputs.items()
                ],
            },
            {"name": "state", "size": state.size, "meaning": "zeros at first, then the last next_state"},
        ],
        "outputs": [
            {"name": "expected", "values": [{"name": name, "unit": _UNITS[name]} for name in outputs]},
            {"name": "next_state", "size": state.size},
        ],
    }
    results = [graph.join(*outputs.values()), graph.join(*next_state)]
    for node, name in zip(results, ("expected", "next_state"), strict=True):
        graph.rename(node, name)
    return graph.serialize([weather, state], results, json.dumps(description)), description


def _is_positive(x: Node) -> Node:
    """1 or 0, without a comparison op."""
    return (x * 1e9).at_least(0).at_most(1)


def _filtered(given: dict[str, Node], lags: list[Node]) -> Inputs:
    """The graph's copy of `InputFilter`."""
    sun = given["poa_global"].at_least(0) / 1000
    kept = [(given["elapsed"] / -seconds).unary("EXP") for seconds in LAGS_S]
    sun_2s, sun_10s, sun_5min, sun_15min = (sun + k * (lag - sun) for k, lag in zip(kept, lags, strict=False))
    angle = given["time_of_day"] * (math.tau / DAY_S)
    return Inputs(
        sun,
        sun_2s,
        sun_10s,
        sun_5min,
        sun_15min,
        log_sun=sun.at_least(DARKEST_SUN).unary("LOG"),
        air=given["temp_air"],
        module=given["temp_module"],
        has_module=given["has_temp_module"],
        wind=given["wind_speed"] + kept[2] * (lags[-1] - given["wind_speed"]),
        day_sin=angle.unary("SIN"),
        day_cos=angle.unary("COS"),
        low_sun=(((given["day_share"] - 0.5).unary("ABS") - 0.25) / 0.15).at_least(0).at_most(1),
    )


def _expected(physics: Physics, current: Node, voltage: Node) -> dict[str, Node]:
    """The graph's copy of `Physics.under_ceiling` and `add_expected`."""
    power = current * voltage
    if physics.ceiling is not None:
        shed = (power - physics.ceiling).at_least(0) / power.at_least(physics.ceiling)
        if "v_dc" in physics.outputs:
            voltage = voltage * (1 + OPEN_CIRCUIT_RISE * shed.unary("SQRT"))
        power = power.at_most(physics.ceiling)
        current = power / voltage
    dc = {"i_dc": current, "v_dc": voltage}
    expected = {name: value for name, value in dc.items() if name in physics.outputs}
    if len(expected) == 2:
        expected["p_dc"] = power
    for name in ("p_dc", "p_ac"):
        if name in physics.outputs:
            slope, offset = physics.outputs[name]
            expected[name] = (slope * power + offset).at_least(0) * _is_positive(power)
    return expected
