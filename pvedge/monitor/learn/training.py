"""One retraining: fit candidates, judge them on readings that they have not seen, and promote or reject.

`train` is a pure function of its job, so it can run in another process.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pvedge.models.ceiling import below_ceiling, find_ceiling
from pvedge.models.dataset import Dataset
from pvedge.models.fitting import fit_physics, follows_light
from pvedge.models.inputs import share
from pvedge.models.model import Model
from pvedge.models.network import CELLS, Design, Network, fit_network
from pvedge.models.physics import Physics
from pvedge.models.settings import USUAL_NARX, NarxSettings
from pvedge.monitor.learn.nameplate import objection, rated_ceiling
from pvedge.monitor.learn.window import Extract
from pvedge.monitor.settings import ModelChoice, StringSettings

HELD_OUT_SHARE = 0.5  # of the readings that are new to the serving model: the later ones
FEWEST_NETWORK_ROWS = 48
AUTO_NETWORKS = ("gru", "lstm", "narx")  # the others serve only when they are chosen
# A network's record is its error over the physical model's, averaged over recent validations. It starts
# behind, so one lucky hour does not put a network in service.
FIRST_RECORD = 1.1
RECORD_MEMORY_S = 8 * 3600.0  # of readings validated on
RECORD_TO_LEAD = 0.98
RECORD_TO_SERVE = 0.95


@dataclass(frozen=True)
class Learned:
    """All that training carries from one time to the next."""

    model: Model | None = None
    networks: dict[str, Network] = field(default_factory=dict)
    records: dict[str, float] = field(default_factory=dict)

    @property
    def leader(self) -> str | None:
        """The network with the best record, if that is better than the physical model's."""
        ahead = [name for name in AUTO_NETWORKS if self.records.get(name, FIRST_RECORD) < RECORD_TO_LEAD]
        return min(ahead, key=self.records.__getitem__, default=None)


@dataclass(frozen=True)
class Ticket:
    """Ties a result to the moment at which its job was made."""

    generation: int  # relearning starts a new one, and makes a job under way worthless
    healthy_s: float
    healthy_rows: int


@dataclass(frozen=True)
class Job:
    site: str
    string: str
    reason: str
    ticket: Ticket
    window: Extract
    learned: Learned
    choice: ModelChoice
    nameplate: StringSettings
    narx: NarxSettings = USUAL_NARX
    resting: tuple[str, ...] = ()  # networks that `auto` leaves out this time

    def design(self, name: str) -> Design:
        return Design.of(name, self.narx)


@dataclass(frozen=True)
class Trained:
    site: str
    string: str
    reason: str
    ticket: Ticket
    learned: Learned
    promoted: bool
    summary: str

    @property
    def model(self) -> str | None:
        return None if self.learned.model is None else self.learned.model.name


def train(job: Job) -> Trained:
    learned, promoted, summary = _train(job)
    return Trained(job.site, job.string, job.reason, job.ticket, learned, promoted, summary)


def _train(job: Job) -> tuple[Learned, bool, str]:
    data, serving = job.window.dataset(), job.learned.model
    outputs = data.reported() if data is not None and data.healthy.any() else ()
    if data is None or not set(outputs) - {"v_dc"}:
        return job.learned, False, "no healthy readings to learn from"
    if serving is not None and serving.time is None:
        if reason := objection(serving.physics, data):
            return job.learned, False, reason
    elif serving is None and not follows_light(data, outputs):
        return job.learned, False, "the output does not follow the light; is the string connected?"
    if serving is not None and serving.physics.outputs.keys() != set(outputs):
        serving = None  # the string now reports other fields
    newest = float(data.time[data.healthy].max())

    ceiling = find_ceiling(data, outputs, serving.physics if serving else None)
    data = below_ceiling(data, outputs, ceiling)
    if serving is not None:
        serving = replace(serving, physics=replace(serving.physics, ceiling=ceiling))

    def fit(rows: Dataset, near: Physics | None = None) -> Physics:
        physics = fit_physics(rows, outputs, near)
        return replace(physics, ceiling=ceiling or rated_ceiling(job.nameplate, physics))

    held_out = _held_out(data, serving)
    if held_out is None:
        if serving is not None:
            return replace(job.learned, model=serving), False, "too few new readings to validate a model"
        physics = fit(data)
        network = fit_network(job.design(job.choice), physics, data, None) if job.choice in CELLS else None
        model = Model(physics, network, newest)
        return replace(job.learned, model=model), True, f"{model.name} fitted to the first readings"

    earlier, later = data.where(~held_out), data.where(held_out)
    physics = fit(earlier)
    # Weights from before a change of settings are no starting point, and their record is not the new one's.
    networks = {name: old for name, old in job.learned.networks.items() if old.design == job.design(name)}
    records = {name: record for name, record in job.learned.records.items() if name in networks}
    errors = {"physics": Model(physics).validation_error(later)}
    for name in _contenders(job, earlier):
        networks[name] = fit_network(job.design(name), physics, earlier, networks.get(name))
        errors[name] = Model(physics, networks[name]).validation_error(later)
    records = _updated_records(records, errors, float(later.weight[later.healthy].sum()))
    best = job.choice if job.choice != "auto" else _best(errors, records)
    scores = ", ".join(f"{name} {error:.2%}" for name, error in errors.items())

    if serving is not None and _may_stay(serving, job):
        serving_error = serving.validation_error(later)
        scores += f"; serving {serving.name} {serving_error:.2%}"
        if serving_error <= errors[best]:
            kept = replace(serving, error=serving_error)
            return Learned(kept, networks, records), False, f"error on unseen readings: {scores}"
    # The winner then learns the held-out readings too: they are the newest.
    physics = fit(data, physics)
    network = fit_network(job.design(best), physics, data, networks[best]) if best in CELLS else None
    model = Model(physics, network, newest, errors[best])
    return Learned(model, networks, records), True, f"error on unseen readings: {scores}"


def _held_out(data: Dataset, serving: Model | None) -> np.ndarray | None:
    """The newest rows, which neither the serving model nor a candidate has been trained on."""
    times = np.sort(data.time[data.healthy])
    if serving is not None and serving.time is not None and serving.time <= times[-1]:
        new = times[times > serving.time]
    else:
        new = times[len(times) // 2 :]
    count = min(int(len(new) * HELD_OUT_SHARE + 0.5), len(times) // 3)
    return data.time >= new[-count] if count >= 2 else None


def _contenders(job: Job, data: Dataset) -> list[str]:
    if job.choice != "auto":
        return [job.choice] if job.choice in CELLS else []
    has_rows = data.healthy.sum() >= FEWEST_NETWORK_ROWS
    return [name for name in AUTO_NETWORKS if has_rows and name not in job.resting]


def _may_stay(serving: Model, job: Job) -> bool:
    """Whether the settings, which may have changed since it was trained, still allow it."""
    if serving.network is not None and serving.network.design != job.design(serving.name):
        return False
    return serving.name in (("physics", *AUTO_NETWORKS) if job.choice == "auto" else (job.choice,))


def _updated_records(records: dict[str, float], errors: dict[str, float], seconds: float) -> dict[str, float]:
    updated = dict(records)
    for name in errors.keys() & CELLS.keys():
        ratio = min(errors[name] / max(errors["physics"], 1e-6), 1.5)
        record = records.get(name, FIRST_RECORD)
        updated[name] = record + share(seconds, RECORD_MEMORY_S) * (ratio - record)
    return dict(sorted(updated.items()))


def _best(errors: dict[str, float], records: dict[str, float]) -> str:
    earned = [name for name in errors if name == "physics" or records[name] < RECORD_TO_SERVE]
    return min(earned, key=errors.__getitem__)
