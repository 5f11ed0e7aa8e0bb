"""Keeps a value that is valid for some plant, but not for this string, from doing harm."""

from dataclasses import dataclass, field

FLOORS = {"i_dc": 1.0, "v_dc": 100.0, "p_dc": 100.0, "p_ac": 100.0}  # any string may reach these
SURPRISE = 3.0  # times the largest so far; cloud edges give 1.5
ABSURD = 10.0  # times that again


@dataclass(slots=True)
class Plausibility:
    largest: dict[str, float] = field(default_factory=dict)  # that two readings in a row have reached
    last: dict[str, float] = field(default_factory=dict)

    def is_surprise(self, values: dict[str, float]) -> bool:
        for name, largest in self.largest.items():  # noqa: SIM110 - `any` is slower
            if abs(values.get(name, 0.0)) > SURPRISE * largest:
                return True
        return False

    def take_unconfirmed(self, values: dict[str, float], is_known: bool) -> dict[str, float]:
        """Take out the fields that are far larger than ever, unless the reading before confirms them.

        Once the string `is_known`, a value that repeats exactly is taken for an error code.
        """
        taken = {}
        for name, floor in FLOORS.items():
            if name not in values:
                continue
            value, largest = abs(values[name]), self.largest.get(name, floor)
            if value > largest:
                last = self.last.get(name)
                both = value if last is None else min(value, last)
                is_absurd = value == last or value > ABSURD * SURPRISE * largest
                is_code = is_known and name in self.largest and is_absurd
                if value > SURPRISE * largest and (is_code or value > SURPRISE * both):
                    taken[name] = values.pop(name)
                elif both > largest and last is not None:
                    self.largest[name] = both
            self.last[name] = value
        return taken
