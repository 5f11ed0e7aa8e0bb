"""Turns an inverter's limit into a `p_limit` for each DC input.

The monitor takes an output from 0.9 to 1.15 times `p_limit` as limited, and raises no fault for it.
"""

TYPICAL_EFFICIENCY = 0.95
RESPONSE_TIME_S = 30.0
MIN_OUTPUT_W = 50.0  # a microinverter that is told to make less may still make this


class InverterLimit:
    def __init__(self) -> None:
        self._recent: dict[float, float] = {}  # each recent limit, with the time when it was last reported

    def share(
        self, limit: float, total: float | None, inputs: dict[str, float], now: float
    ) -> dict[str, float]:
        """`limit` and `total` are the inverter's, in AC watts. `inputs` holds each one's DC watts.

        Some inverters give each input an equal part of the limit, so one input can be limited while the total
        is far below the limit. Others limit only the total, and then all inputs are limited together.
        """
        made = sum(inputs.values())
        efficiency = total / made if total and 0.8 * made <= total <= made else TYPICAL_EFFICIENCY
        allowed = self._in_force(limit, made * efficiency, now) / efficiency
        if made > 1.15 * allowed + MIN_OUTPUT_W:
            return {}  # the inverter ignores this limit, and a false limit of 0 would hide every fault
        allowed = max(allowed, made)
        equal_part = allowed / len(inputs)
        # An input that makes almost nothing is not limited, whatever the others do.
        least = (0.1 if made >= 0.9 * allowed else 1.15) * equal_part
        return {
            name: watts * allowed / made if watts > least and made > 0 else equal_part
            for name, watts in inputs.items()
        }

    def _in_force(self, limit: float, output: float, now: float) -> float:
        """A zero-export controller moves the limit every few seconds, and the output lags behind it."""
        self._recent = {old: held for old, held in self._recent.items() if now - held <= RESPONSE_TIME_S}
        self._recent[limit] = now
        return min(max(output, min(self._recent)), max(self._recent))
