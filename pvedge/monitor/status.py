"""A snapshot of one string, for metrics and pages."""

from dataclasses import dataclass

from pvedge.readings import Event, Sample


@dataclass(frozen=True, slots=True)
class Status:
    site: str
    string: str
    sample: Sample | None  # the latest; None after a restart until a reading comes
    last_time: float | None
    step_s: float | None
    deviation: float | None  # measured over expected power, less 1, in daylight
    open_events: list[Event]
    energy_wh: float
    expected_wh: float
    lost_wh: float
    performance_ratio: float | None
    model: str | None
    model_time: float | None
    model_error: float | None

    @property
    def lacks(self) -> list[str]:
        """What the latest reading lacked, and what that costs, in plain words."""
        have = set(self.sample.values) if self.sample else set()
        lacks = []
        if "poa_global" not in have:
            lacks.append("poa_global: nothing can be expected without irradiance")
        if not have & {"i_dc", "p_dc", "p_ac"}:
            lacks.append("i_dc, p_dc or p_ac: there is no output to judge")
        elif "v_dc" not in have:
            lacks.append("v_dc: the kind of a loss cannot be told")
        if not have & {"temp_air", "temp_module"}:
            lacks.append("temp_air or temp_module: a lasting voltage loss must be larger to show")
        return lacks
