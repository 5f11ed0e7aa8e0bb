"""Turns the output fields that a string reports into one amount and a voltage, and back."""

from dataclasses import dataclass
from math import floor

from pvedge.models.inputs import share
from pvedge.monitor import quantities
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.quantities import Output

MEMORY_S = 1800.0
CHANGED_READINGS = 30  # with current and voltage, after which a string that had power alone is relearned
LARGEST_DEADBAND = 0.1
SMALLEST_PEAK_W, SMALLEST_PEAK_A = 20.0, 0.5  # less may be the offset of an input with nothing on it


@dataclass(slots=True)
class Meter:
    in_amperes: bool | None = None  # the unit of the amount; None before the first one
    readings_with_current: int = 0  # in a row, while the unit is watts
    watts_per_amount: float = 0.0  # 0 while it is not known
    has_dc: bool = False  # whether those are DC watts
    ac_share: float | None = None  # AC power over those watts
    last_amount: float = 0.0
    deadband: float = 0.0  # the smallest relative change of late: some devices report no less than 5%

    @property
    def smallest_peak(self) -> float:
        return SMALLEST_PEAK_A if self.in_amperes else SMALLEST_PEAK_W

    def output(self, values: dict[str, float]) -> Output | None:
        """`values` are `quantities.complete`."""
        voltage, current = values.get("v_dc"), _current(values)
        if not (current is not None if self.in_amperes is None else self.in_amperes):
            watts = quantities.watts(values)
            return None if watts is None else Output(watts, None)
        # Power over a voltage that has collapsed would be a large current made of noise.
        is_noise = "p_dc" in values and voltage is not None and voltage < self.watts_per_amount / 5.0
        needs_power = (current is None or is_noise) and self.watts_per_amount
        if needs_power and (watts := quantities.watts(values)) is not None:
            current = watts / self.watts_per_amount
        return None if current is None else Output(current, voltage)

    def see_fields(self, values: dict[str, float]) -> bool:
        """Choose amperes or watts by the fields that arrive. Returns whether the unit has changed."""
        if self.in_amperes and ("i_dc" in values or self.watts_per_amount):
            return False
        has_current = _current(values) is not None
        if self.in_amperes is not False:  # until it has worked, the unit may rest on a stray field
            was = self.in_amperes
            if has_current or quantities.watts(values) is not None:
                self.in_amperes = has_current
            return bool(was) and not self.in_amperes
        self.readings_with_current = self.readings_with_current + 1 if has_current and "v_dc" in values else 0
        if self.readings_with_current >= CHANGED_READINGS:
            self.in_amperes, self.watts_per_amount = True, 0.0
        return self.in_amperes

    def learn(self, seconds: float, values: dict[str, float], amount: float) -> None:
        """Update the deadband and the power factors from a reading with a fair output."""
        watts, part = quantities.watts(values), share(seconds, MEMORY_S)
        if self.last_amount and amount != self.last_amount:
            self.deadband = min(
                abs(amount / self.last_amount - 1.0), 1.05 * self.deadband + 1e-3, LARGEST_DEADBAND
            )
        self.last_amount = amount
        if not watts:
            return
        self.has_dc = "p_dc" in values or ("i_dc" in values and "v_dc" in values)
        self.watts_per_amount += (part if self.watts_per_amount else 1) * (
            watts / amount - self.watts_per_amount
        )
        if "p_ac" in values:
            usual = values["p_ac"] / watts if self.ac_share is None else self.ac_share
            self.ac_share = usual + part * (values["p_ac"] / watts - usual)

    def expected_watts(self, expectation: Expectation) -> float:
        if not self.in_amperes:
            return expectation.amount.expected
        voltage = expectation.voltage
        return expectation.amount.expected * (voltage.expected if voltage else self.watts_per_amount)

    def add_expected(self, expectation: Expectation, values: dict[str, float]) -> None:
        watts = self.expected_watts(expectation)
        if self.in_amperes and (self.has_dc or "i_dc" in values):
            values["i_dc_expected"] = floor(expectation.amount.expected * 1000.0 + 0.5) / 1000.0
        if expectation.voltage:
            values["v_dc_expected"] = floor(expectation.voltage.expected * 100.0 + 0.5) / 100.0
        if self.has_dc:
            values["p_dc_expected"] = floor(watts * 10.0 + 0.5) / 10.0
        if self.ac_share is not None:
            values["p_ac_expected"] = floor(watts * self.ac_share * 10.0 + 0.5) / 10.0


def _current(values: dict[str, float]) -> float | None:
    if "i_dc" in values:
        return values["i_dc"]
    watts, voltage = quantities.watts(values), values.get("v_dc")
    if watts is None or voltage is None:
        return None
    return watts / voltage if voltage > 0.1 else 0.0
