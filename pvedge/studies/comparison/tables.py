"""A trial's figures as tables, for the terminal and the page alike."""

import textwrap
from collections.abc import Iterator

from pvedge.studies.comparison.trial import Entry, Trial
from pvedge.studies.scores import Difference
from pvedge.studies.tables import Table

QUANTITIES = {
    "i_dc": ("Current", "A"),
    "v_dc": ("Voltage", "V"),
    "p_dc": ("DC power", "W"),
    "p_ac": ("AC power", "W"),
}
LOOPS = {False: "from the weather alone (closed loop)", True: "given the last measured output (open loop)"}
SIGNIFICANT = 0.05
KEY = (
    "MBE is above zero for a model that expects too much. Times are CPU time. DM is the Diebold-Mariano "
    "statistic on squared errors against the table's first row, below zero for a better model; with p above "
    f"{SIGNIFICANT} the difference may be chance. An open-loop model follows a fault, so it cannot monitor."
)


def tables(trial: Trial, field: str) -> Iterator[Table]:
    """One table for the closed loop and one for the open loop, since their errors are not comparable."""
    quantity, unit = QUANTITIES[field]
    header = ["model", "RMSE", "MAE", "MBE", "R²", "train s", "step µs", "DM", "p"]
    for open_loop, loop in LOOPS.items():
        entries = {entry.name: entry for entry in trial.in_loop(open_loop)}
        if not entries:
            continue
        first, *others = entries
        best = sorted(others, key=lambda name: trial.errors(entries[name], field).rmse)[:1]
        remarks = [
            f"{one} against {other}: {_verdict(trial, entries[one], entries[other], field)}."
            for one, other in [*((name, first) for name in best), *trial.pairs]
            if one in entries and other in entries
        ]
        rows = [_row(trial, entry, field) for entry in entries.values()]
        yield Table(f"{quantity} in {unit}, {loop}", header, rows, "\n  ".join(remarks))


def _row(trial: Trial, entry: Entry, field: str) -> list[str]:
    errors, first = trial.errors(entry, field), trial.in_loop(entry.open_loop)[0]
    size = trial.errors(first, field).rmse
    decimals = 3 if size < 2 else 2 if size < 20 else 1
    row = [entry.name, *(f"{value:z.{decimals}f}" for value in (errors.rmse, errors.mae, errors.mbe))]
    row += [f"{errors.r2:.4f}", f"{entry.training_s:.2f}", f"{entry.step_s * 1e6:.0f}"]
    if entry is first:
        return [*row, "", ""]
    difference = trial.difference(entry, first, field)
    return [*row, f"{difference.statistic:z.2f}", _p(difference)]


def _p(difference: Difference) -> str:
    return f"{difference.p:.3f}" if difference.p >= 0.001 else "<0.001"


def _verdict(trial: Trial, entry: Entry, other: Entry, field: str) -> str:
    difference = trial.difference(entry, other, field)
    word = "better" if difference.statistic < 0 else "worse"
    word = word if difference.p < SIGNIFICANT else "no clear difference"
    return f"{word} (DM {difference.statistic:z.2f}, p {_p(difference)})"


def text(trials: list[Trial], notes: list[str]) -> str:
    parts = list(notes)
    for trial in trials:
        parts.append(f"\n{trial.title}\n{trial.split}")
        parts += [table.text() for field in trial.fields for table in tables(trial, field)]
    return "\n".join([*parts, "", textwrap.fill(KEY, 100)])
