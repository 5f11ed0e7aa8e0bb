"""Training data: short runs of consecutive readings, side by side."""

from dataclasses import dataclass, replace

import numpy as np

from pvedge.models.inputs import INPUTS, Array, Inputs
from pvedge.readings import OUTPUT_FIELDS

RUN_LENGTH = 32
COLUMNS = (*INPUTS, *OUTPUT_FIELDS, "seconds", "label")  # seconds count from the run's start
SECONDS, LABEL = COLUMNS.index("seconds"), COLUMNS.index("label")
# A limited reading shows where the inverter's ceiling is, and teaches the healthy model nothing.
UNUSABLE, HEALTHY, LIMITED = 0.0, 1.0, 2.0


@dataclass(frozen=True)
class Dataset:
    """Every array is indexed by [step, run]. Short runs are padded with unusable rows."""

    inputs: Inputs
    measured: dict[str, Array]  # NaN where missing
    time: Array
    label: Array
    weight: Array  # seconds of daylight that a row stands for, less for old rows; zero leaves it out

    @classmethod
    def of(cls, runs: list[Array], starts: list[float], weights: list[float]) -> "Dataset":
        table = np.empty((RUN_LENGTH, len(runs), len(COLUMNS)))
        for n, run in enumerate(runs):
            table[: len(run), n] = run
            table[len(run) :, n] = run[-1]
            table[len(run) :, n, LABEL] = UNUSABLE
        column = dict(zip(COLUMNS, np.moveaxis(table, 2, 0).copy(), strict=True))
        return cls(
            Inputs(*(column[name] for name in INPUTS)),
            {name: column[name] for name in OUTPUT_FIELDS},
            column["seconds"] + np.array(starts),
            column["label"],
            (column["label"] != UNUSABLE) * np.array(weights),
        )

    @property
    def healthy(self) -> Array:
        return np.asarray((self.label == HEALTHY) & (self.weight > 0))

    def where(self, keep: Array) -> "Dataset":
        return replace(self, weight=self.weight * keep)

    def healthy_fields(self) -> dict[str, Array]:
        """The healthy rows under their readings' names, oldest first."""
        x = self.inputs
        fields = {
            "time": self.time,
            "poa_global": x.sun * 1000,
            "temp_air": x.air,
            "temp_module": np.where(x.has_module > 0, x.module, np.nan),
            **self.measured,
        }
        return {name: column.T[self.healthy.T] for name, column in fields.items()}

    def reported(self) -> tuple[str, ...]:
        """The output fields that came with a fair share of the healthy readings."""
        counts = {name: np.isfinite(values[self.healthy]).sum() for name, values in self.measured.items()}
        return tuple(name for name, count in counts.items() if count > max(counts.values()) / 4)

    def operating_point(self, outputs: tuple[str, ...], model_voltage: Array) -> tuple[Array, Array]:
        """Measured current and voltage. Without a current, power over voltage stands in for it."""
        voltage = self.measured["v_dc"] if "v_dc" in outputs else np.full_like(self.time, np.nan)
        if "i_dc" in outputs:
            return self.measured["i_dc"], voltage
        divisor = np.where(voltage > 0, voltage, model_voltage)
        return self.measured["p_dc" if "p_dc" in outputs else "p_ac"] / divisor, voltage

    def power(self, outputs: tuple[str, ...]) -> Array:
        """The measured counterpart of the model's current times voltage."""
        if "i_dc" in outputs:
            return self.measured["i_dc"] * (self.measured["v_dc"] if "v_dc" in outputs else 1.0)
        return self.measured["p_dc" if "p_dc" in outputs else "p_ac"]
