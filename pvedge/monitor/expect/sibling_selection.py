"""Chooses what a string is compared with, and fetches their outputs.

A horizontal sensor counts as a sibling, and so does its light transposed to the string's plane. Transposing
errs by tens of percent under a low sun, which a relation learned by the hour takes out and the physical model
does not.
"""

from pvedge.models.inputs import DAY_S
from pvedge.monitor.expect.history import SIBLINGS, History
from pvedge.monitor.expect.sibling_outputs import Board, Output

SENSORS = {"/poa_global": "poa_global", "/ghi": "ghi"}  # no string's name has a slash
GONE_S = 30 * DAY_S


class Yardsticks:
    def __init__(self, string: str, chosen: list[tuple[str, float]], board: Board, history: History) -> None:
        self._string, self._chosen, self._board, self._history = string, chosen, board, history

    @property
    def step(self) -> float:
        """Of the slowest."""
        return max((self._board[name].step for name, _ in self._chosen if name in self._board), default=0.0)

    def are_due(self, time: float) -> bool:
        return any(name in self._board and self._board[name].is_due(time) for name, _ in self._chosen)

    def choose(self, time: float, light: dict[str, float]) -> None:
        """Neighbours by name are the most alike. Some from afar outlive an inverter that they share."""
        chosen = self._chosen
        gone = [place for place, (_, used) in enumerate(chosen) if time - used > GONE_S]
        if len(chosen) == SIBLINGS and not gone:
            return
        names = sorted(self._board)
        here, count = names.index(self._string), len(names)
        wishes = [name for name, field in SENSORS.items() if field in light]
        wishes += [names[(here + n) % count] for n in (1, -1, count // 2, count // 4, -count // 4, 2, -2, 3)]
        taken = {self._string, *(name for name, _ in chosen)}
        for name in [name for name in dict.fromkeys(wishes) if name not in taken]:
            if len(chosen) < SIBLINGS:
                chosen.append((name, time))
            elif gone:
                place = gone.pop()
                chosen[place] = (name, time)
                self._history.drop_sibling(place)
        for place in gone:  # nothing better was found, so look again in a day
            chosen[place] = (chosen[place][0], time - GONE_S + DAY_S)

    def outputs(self, time: float, light: dict[str, float]) -> list[Output | None]:
        found: list[Output | None] = []
        for name, _ in self._chosen:
            if name in SENSORS:
                found.append(Output(time, light[SENSORS[name]], None) if SENSORS[name] in light else None)
            else:
                sibling = self._board.get(name)
                found.append(sibling.at(time) if sibling and sibling.is_fit else None)
        return found

    def learn(self, own: Output, outputs: list[Output | None], least: float) -> None:
        """An output under `least` does not show that its string is still there."""
        trusted: list[Output | None] = []
        for place, ((name, _), output) in enumerate(zip(self._chosen, outputs, strict=True)):
            trusted.append(None if name in self._board and self._board[name].is_doubted else output)
            if output and output.amount > least:
                self._chosen[place] = (name, own.time)
        self._history.add(own, trusted)
