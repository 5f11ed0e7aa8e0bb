"""One NARX for different panels, told apart by open-circuit voltage and short-circuit current."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pvedge.models.cell import IoLayout
from pvedge.models.inputs import Array
from pvedge.models.narx import Narx
from pvedge.models.physics import Physics
from pvedge.models.settings import USUAL_NARX
from pvedge.studies.comparison.paper_networks import WARM_UP, ShallowNetwork
from pvedge.studies.comparison.series import Series
from pvedge.studies.comparison.trial import (
    Entry,
    Options,
    Trial,
    by_field,
    describe_split,
    split_index,
    timed,
)

FIELDS = ("v_dc", "i_dc")
EPOCHS = 100  # simulated outputs have no noise, so validation never stops the training
Rating = tuple[float, float]  # Voc in V and Isc in A, at 1000 W/m² and 25 °C


class PanelNarx:
    """Natsheh and Samara's 6-5-2, in a closed loop: a new panel has no measurements to feed it.

    `weather` has the columns kW/m² and the panel's °C, and each panel's outputs have the columns V and A.
    With `as_shares` it learns them as shares of Voc and Isc, which are nearly the same for most panels.
    """

    def __init__(
        self,
        weather: Array,
        outputs: dict[Rating, Array],
        as_shares: bool,
        epochs: int = EPOCHS,
        seed: int = 0,
    ) -> None:
        self._as_shares = as_shares
        sequences = [(_inputs(weather, rating), y / self._unit(rating)) for rating, y in outputs.items()]
        cell, rows = Narx(USUAL_NARX, IoLayout(4, 2, bounded=False)), len(weather)
        self._network = ShallowNetwork(cell, sequences, round(0.8 * rows), rows, -1, epochs, seed)

    def _unit(self, rating: Rating) -> Array:
        return np.array(rating) if self._as_shares else np.ones(2)

    def predict(self, weather: Array, rating: Rating) -> Array:
        settling = np.pad(weather, ((WARM_UP, 0), (0, 0)), mode="edge")
        predicted = self._network.predict(_inputs(settling, rating), np.empty((0, 2)))
        return predicted[WARM_UP:] * self._unit(rating)


def _inputs(weather: Array, rating: Rating) -> Array:
    return np.hstack([weather, np.tile(rating, (len(weather), 1))])


@dataclass(frozen=True)
class Panel:
    """A data sheet."""

    name: str
    rating: Rating
    v_mp: float
    i_mp: float
    volts_per_kelvin: float
    i_per_kelvin: float  # as a share

    def simulated(self, weather: Array) -> Array:
        v_per_kelvin = self.volts_per_kelvin / self.v_mp
        physics = Physics(self.i_mp, self.v_mp, i_per_kelvin=self.i_per_kelvin, v_per_kelvin=v_per_kelvin)
        current, voltage = physics.steady(1000 * weather[:, 0], temp_module=weather[:, 1])
        return np.stack([voltage, current], axis=-1)


TRAINED_ON = (  # Natsheh and Samara's table 1
    Panel("Astronergy CHSM6610P", (36.88, 8.27), 29.76, 7.55, -0.129, 0.00052),
    Panel("Sharp NUS0E3E", (30.0, 8.37), 23.7, 7.6, -0.104, 0.00053),
    Panel("Lorentz 75 W", (21.0, 5.4), 16.5, 4.6, -0.0608, 0.003 / 5.4),
)
UNSEEN = (  # Sebbagh's table 1, and Khatib's table 2
    Panel("CEM 235-P", (37.4, 8.4), 30.2, 7.78, -0.0033 * 37.4, 0.0006),
    Panel("Kyocera KD140GH-2PU", (22.1, 8.68), 17.7, 7.91, -0.0036 * 22.1, 0.0006),
)


def panels(series: Series, options: Options) -> list[Trial]:
    """As in the paper, the weather is measured and the panels are simulated."""
    cut = split_index(series, options, 0.75)
    earlier, later = np.split(np.stack([series.inputs.sun, series.panel_temperature], axis=-1), [cut])
    outputs = {panel.rating: panel.simulated(earlier) for panel in TRAINED_ON}
    entries: dict[Panel, list[Entry]] = {panel: [] for panel in (TRAINED_ON[0], *UNSEEN)}
    for name, as_shares in (("narx in V and A", False), ("narx in shares", True)):
        options.announce(name)
        fit = partial(PanelNarx, earlier, outputs, as_shares, options.epochs or EPOCHS, options.seed)
        network, training_s = timed(fit)
        for panel, found in entries.items():
            predicted, seconds = timed(partial(network.predict, later, panel.rating))
            found.append(Entry(name, by_field(FIELDS, predicted), training_s, seconds / len(later)))
    trials, test = [], series[cut:]
    for panel, found in entries.items():
        title = f"One NARX across simulated panels: {panel.name}, {'not ' * (panel in UNSEEN)}trained on"
        simulated = replace(test, columns=test.columns | by_field(FIELDS, panel.simulated(later)))
        trials.append(Trial(title, describe_split(series, cut), simulated, ("p_dc",), found))
    return trials
