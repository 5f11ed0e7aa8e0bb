"""Tells from a comparison whether a string is limited, short of voltage, or short of current or power."""

import math
from dataclasses import dataclass, field

from pvedge.models.physics import OPEN_CIRCUIT_RISE
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.sensorless_shortfall import Evidence, Shortfall
from pvedge.monitor.detect.shadows import LONGEST_S as LONGEST_SHADOW_S
from pvedge.monitor.expect.comparison import Comparison
from pvedge.monitor.expect.sibling_outputs import Output


def is_limited(own: Output, comparison: Comparison) -> bool:
    """An inverter sheds power by raising the voltage."""
    if own.voltage is None or comparison.voltage is None:
        return False
    shed, rise = -comparison.amount.error(own.amount), comparison.voltage.error(own.voltage)
    return shed > comparison.amount.width / 2 and rise > 0.5 * OPEN_CIRCUIT_RISE * min(shed, 1.0) ** 0.5


@dataclass(slots=True)
class Losses:
    amount: Shortfall = field(default_factory=Shortfall)
    voltage: Shortfall = field(default_factory=Shortfall)

    @property
    def since(self) -> float:
        """When the present doubt or event began."""
        return min(
            (one.onset for one in (self.amount, self.voltage) if not one.watch.quiet), default=math.inf
        )

    def outlast_any_shadow(self, time: float) -> bool:
        return any(
            one.watch.kind and time - one.onset > LONGEST_SHADOW_S for one in (self.amount, self.voltage)
        )

    def judge(self, kind: str, own: Output, comparison: Comparison, now: Evidence, ledger: Ledger) -> None:
        """`now` is the evidence on the amount, and `kind` what a loss of it is called."""
        if own.voltage is not None and comparison.voltage is not None:
            drop = comparison.voltage.error(own.voltage)
            voltage_wh = now.made_wh * (math.exp(-drop) - 1)
            if now.error < now.width / 2:  # else the sibling is being limited, which raises its voltage
                on_voltage = now._replace(error=drop, width=comparison.voltage.width, lost_wh=voltage_wh)
                self.voltage.judge("voltage_loss", on_voltage, ledger)
            if drop < 0 and not self.voltage.watch.quiet:  # one fault, one alarm
                now = now._replace(error=now.error - drop, lost_wh=now.lost_wh - voltage_wh)
        self.amount.judge(kind, now, ledger)
