"""A design's options and results, and two baselines: persistence and linear regression."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from time import process_time
from typing import TypeVar

import numpy as np

from pvedge.errors import UserError
from pvedge.models.inputs import Array
from pvedge.models.settings import USUAL_NARX, NarxSettings
from pvedge.studies.comparison.series import Series
from pvedge.studies.scores import Difference, Errors, bandwidth, diebold_mariano

ERROR_CORRELATION_S = 6 * 3600.0  # a model's errors keep their sign for hours, whatever the step
MIN_ROWS = 8  # to train on, and to test on

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    """None leaves the choice to the design."""

    train_share: float | None = None
    epochs: int | None = None
    seed: int = 0
    narx: NarxSettings = USUAL_NARX
    announce: Callable[[str], None] = lambda name: None  # called with each model's name before it is trained


@dataclass(frozen=True)
class Entry:
    name: str
    predicted: dict[str, Array]  # by field, for the test's rows
    training_s: float = 0.0  # CPU time, as is the next
    step_s: float = 0.0
    open_loop: bool = False  # it was given the measured output of earlier rows


@dataclass(frozen=True)
class Trial:
    title: str
    split: str  # in words
    test: Series
    fields: tuple[str, ...]
    entries: list[Entry]  # in each loop, the first is what the others are tested against
    pairs: list[tuple[str, str]] = field(default_factory=list)  # more entries to test against each other

    def in_loop(self, open_loop: bool) -> list[Entry]:
        return [entry for entry in self.entries if entry.open_loop == open_loop]

    def errors(self, entry: Entry, name: str) -> Errors:
        return Errors.of(entry.predicted[name], self.test.columns[name])

    def difference(self, entry: Entry, other: Entry, name: str) -> Difference:
        measured = self.test.columns[name]
        width = bandwidth(len(measured), ERROR_CORRELATION_S / self.test.step_s)
        return diebold_mariano(entry.predicted[name] - measured, other.predicted[name] - measured, width)


def timed(work: Callable[[], T]) -> tuple[T, float]:
    began = process_time()
    return work(), process_time() - began


def split_index(series: Series, options: Options, default_share: float) -> int:
    share = options.train_share or default_share
    row = round(len(series) * share)
    if min(row, len(series) - row) < MIN_ROWS:
        raise UserError(
            f"training on {share:.0%} of {len(series)} steps leaves fewer than {MIN_ROWS} on one side; "
            "give more days, a shorter --step or another --train-share"
        )
    return row


def describe_split(series: Series, cut: int) -> str:
    return f"Trained on the first {cut:,} steps of daylight, and tested on the next {len(series) - cut:,}."


def by_field(fields: Iterable[str], table: Array) -> dict[str, Array]:
    """A table's columns. Where they are current and voltage, their product is the DC power."""
    columns = dict(zip(fields, table.T, strict=True))
    if columns.keys() == {"i_dc", "v_dc"}:
        columns["p_dc"] = columns["i_dc"] * columns["v_dc"]
    return columns


def persistence(series: Series, cut: int, fields: Iterable[str]) -> Entry:
    """Predicts that each reading equals the one before it."""
    return Entry("persistence", {name: series.columns[name][cut - 1 : -1] for name in fields}, open_loop=True)


def linear_regression(train: Series, test: Series, fields: tuple[str, ...]) -> Entry:
    """On the irradiance and the temperatures: Khatib's equation 15, and the module's if it is measured."""

    def terms(series: Series) -> Array:
        x = series.inputs
        module = [series.panel_temperature] if "temp_module" in series.columns else []
        return np.stack([np.ones(len(series)), x.sun, x.air, *module], axis=-1)

    weights, training_s = timed(lambda: np.linalg.lstsq(terms(train), train.table(fields))[0])
    predicted, all_steps_s = timed(lambda: np.array([row @ weights for row in terms(test)]))
    return Entry("linear regression", by_field(fields, predicted), training_s, all_steps_s / len(test))
