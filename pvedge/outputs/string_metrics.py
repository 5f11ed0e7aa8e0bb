"""Each string's metrics."""

from collections.abc import Callable, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from pvedge.forecast.outlooks import Outlook
from pvedge.monitor import Status
from pvedge.readings import OUTPUT_FIELDS, Key

# Each field's metric name, its help text, and the factor to the metric's unit.
_FIELDS = {
    "poa_global": ("irradiance_watts_per_square_meter", "irradiance in the array's plane", 1),
    "temp_air": ("air_temperature_celsius", "air temperature", 1),
    "temp_module": ("module_temperature_celsius", "module temperature", 1),
    "wind_speed": ("wind_speed_meters_per_second", "wind speed", 1),
    "relative_humidity": ("relative_humidity_ratio", "relative humidity", 0.01),
    "battery_soc": ("battery_soc_ratio", "state of charge of the battery", 0.01),
    "v_dc": ("dc_voltage_volts", "DC voltage", 1),
    "i_dc": ("dc_current_amperes", "DC current", 1),
    "p_dc": ("dc_power_watts", "DC power", 1),
    "p_ac": ("ac_power_watts", "AC power", 1),
    "p_limit": ("power_limit_watts", "limit on the inverter's power", 1),
}

Series = list[tuple[dict[str, str], float | None]]  # labels and value; None is left out


def is_live(status: Status, silent_s: float) -> bool:
    """Whether the string's last sample is recent enough to be shown as the present."""
    return status.sample is not None and silent_s < max(15, 3 * (status.step_s or 10))


def is_paused(status: Status, silent_s: float) -> bool:
    """By the string's own clock, as the monitor judges it."""
    return (status.last_time or 0.0) + silent_s < status.paused_until


def _joules(wh: float) -> float:
    return wh * 3600  # Prometheus wants base units


def _model_age(status: Status) -> float | None:
    if status.last_time is None or status.model_time is None:
        return None
    return max(status.last_time - status.model_time, 0)


def _families(
    strings: list[tuple[Status, float]], outlooks: Mapping[Key, Outlook]
) -> Iterator[tuple[str, str, Series]]:
    known = [({"site": s.site, "string": s.string}, s) for s, _ in strings]
    live = [pair for pair, string in zip(known, strings, strict=True) if is_live(*string)]
    samples = [(at, s.sample) for at, s in live if s.sample]
    ahead = [(at, outlooks[s.site, s.string]) for at, s in known if (s.site, s.string) in outlooks]

    def each(value: Callable[[Status], float | None]) -> Series:
        return [(at, value(s)) for at, s in known]

    for field, (name, text, factor) in _FIELDS.items():
        measured: Series = [(at, s.values[field] * factor) for at, s in samples if field in s.values]
        yield name, f"Measured {text}", measured
        if field in OUTPUT_FIELDS:
            expected = f"{field}_expected"
            yield f"expected_{name}", f"Expected {text}", [(at, s.values.get(expected)) for at, s in samples]
    yield "deviation_ratio", "Measured over expected power, minus 1", [(at, s.deviation) for at, s in live]
    yield "state", "1 for the string's state", [(at | {"state": s.state}, 1) for at, s in samples]
    alarms: Series = [
        (at | {"kind": kind, "severity": severity}, 1)
        for at, s in known
        for kind, severity in dict.fromkeys((event.kind, event.severity) for event in s.open_events)
    ]
    yield "alarm", "1 for each open event", alarms
    yield "open_alarms", "Open faults and notices", each(lambda s: len(s.open_events))
    yield "last_seen_timestamp_seconds", "The last reading's time", each(lambda s: s.last_time)
    yield "energy_joules_total", "Made", each(lambda s: _joules(s.energy_wh))
    yield "expected_energy_joules_total", "Expected", each(lambda s: _joules(s.expected_wh))
    yield "lost_energy_joules_total", "Lost to faults", each(lambda s: _joules(s.lost_wh))
    yield "held_back_energy_joules_total", "Held back by limits", each(lambda s: _joules(s.held_back_wh))
    paused: Series = [(at, int(is_paused(*string))) for (at, _), string in zip(known, strings, strict=True)]
    yield "paused", "1 while the owner has paused it", paused
    blind: Series = [(at | {"reason": s.blind_for}, 1) for at, s in known if s.blind_for]
    yield "not_judged", "1 once it has not been judged for a day", blind
    smallest = each(lambda s: None if s.blind_for else s.smallest_loss)
    yield "smallest_loss_ratio", "Roughly the smallest lasting loss that would show", smallest
    yield "performance_ratio", "Over the last day or so", each(lambda s: s.performance_ratio)
    yield "model_info", "The model in service", [(at | {"model": s.model}, 1) for at, s in known if s.model]
    yield "model_age_seconds", "From its training to the last reading", each(_model_age)
    yield "model_error_ratio", "On readings that it had not seen", each(lambda s: s.model_error)
    yield "outlook_energy_joules", "Expected tomorrow", [(at, _joules(o.energy_wh)) for at, o in ahead]
    yield "outlook_low_energy_joules", "Its lower bound", [(at, _joules(o.low_wh)) for at, o in ahead]
    yield "outlook_high_energy_joules", "Its upper bound", [(at, _joules(o.high_wh)) for at, o in ahead]


def family(name: str, text: str, series: Series) -> Metric:
    metric = (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(f"pvedge_{name}", text)
    for labels, value in series:
        if value is not None:
            metric.add_sample(f"pvedge_{name}", labels, value)
    return metric


def string_metrics(strings: list[tuple[Status, float]], outlooks: Mapping[Key, Outlook]) -> Iterator[Metric]:
    """`strings` holds each status with the seconds since the string's last message."""
    return (family(name, f"{text}.", series) for name, text, series in _families(strings, outlooks))
