"""One reading set against all its siblings at once."""

import math
from dataclasses import dataclass
from statistics import median

from pvedge.monitor.expect.relation import HEAT_EFFECT, Relations
from pvedge.monitor.expect.sibling_outputs import Output

DISCORDS = 2.0  # times the siblings' disagreement, added to the band
ALIKE_WIDTHS = 1.5  # a sibling whose band is this much wider than the best one's has no say


@dataclass(frozen=True, slots=True)
class Expected:
    value: float
    width: float  # the logarithm of how far a healthy value may be lower

    def error(self, measured: float) -> float:
        return math.log(max(measured / self.value, 0.01))

    @property
    def least(self) -> float:
        return self.value * math.exp(-self.width)


@dataclass(frozen=True, slots=True)
class Comparison:
    amount: Expected
    voltage: Expected | None
    is_familiar: bool  # whether earlier days had such light at this time


def compare(relations: Relations, siblings: list[Output | None]) -> Comparison | None:
    amounts, voltages, familiar = [], [], []
    for place, sibling in enumerate(siblings):
        relation = sibling and relations.to(place, sibling.amount)
        if sibling is None or relation is None:
            continue
        amounts.append(Expected(sibling.amount * math.exp(relation.amount.ratio), relation.amount.width))
        familiar.append(relation.is_familiar)
        if relation.voltage and (sibling.voltage or not relation.usual_voltage):
            heat = (sibling.voltage or 0.0) / relation.usual_voltage if relation.usual_voltage else 1.0
            heat = max(HEAT_EFFECT[0], min(HEAT_EFFECT[1], heat))
            voltages.append(Expected(heat * math.exp(relation.voltage.ratio), relation.voltage.width))
    if not amounts:
        return None
    return Comparison(_agreed(amounts), _agreed(voltages) if voltages else None, any(familiar))


def _agreed(opinions: list[Expected]) -> Expected:
    widest = ALIKE_WIDTHS * min(opinion.width for opinion in opinions)
    best = [opinion for opinion in opinions if opinion.width <= widest]
    value = median(one.value for one in best)
    # Siblings that disagree are under different clouds, and so may this string be.
    discord = median(abs(one.error(value)) for one in best)
    return Expected(value, median(one.width for one in best) + DISCORDS * discord)
