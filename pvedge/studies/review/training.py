"""Fits the network with PyTorch, which nothing else in pvedge needs."""

from collections.abc import Sequence

import numpy as np
import torch

from pvedge.models.cell import Weights
from pvedge.review.features import SEASON
from pvedge.studies.review.examples import Example

CELLS = ("gru", "lstm", "none")
WIDTH, UNITS = 64, 40
RUNS, RUN_LENGTH, WARM_UP = 64, 56, 6  # a batch's runs, and their half days
HEALTH_WEIGHT = 3.0  # a false alarm is rare, so the loss would hardly feel it
# Input noise and dropout of each GRU that is shipped; three would pass 100 kB. Trained unlike, they share
# fewer false alarms. With less, or with more steps, a network learns the plants by heart.
MEMBERS = ((0.04, 0.08), (0.08, 0.12))
SEASON_NOISE = 0.15  # the season and the latitude would tell which day of which plant it is


class Network(torch.nn.Module):  # type: ignore[misc]
    """`pvedge.review.network` computes the same with a GRU."""

    def __init__(self, features: int, cell: str, dropout: float = 0.0) -> None:
        super().__init__()
        self.dropout = torch.nn.Dropout(dropout)
        self.input = torch.nn.Linear(features, WIDTH)
        recurrent = {"gru": torch.nn.GRU, "lstm": torch.nn.LSTM}.get(cell)
        self.cell = recurrent(WIDTH, UNITS) if recurrent else torch.nn.Linear(WIDTH, UNITS)
        self.hidden = torch.nn.Linear(WIDTH + UNITS, 24)
        self.output = torch.nn.Linear(24, 1)

    def forward(self, x: torch.Tensor, state: object = None) -> tuple[torch.Tensor, object]:
        """The log odds of a fault, by [half day, run]."""
        x = self.dropout(self.input(x).relu())
        memory, state = (
            self.cell(x, state) if isinstance(self.cell, torch.nn.RNNBase) else (self.cell(x).tanh(), None)
        )
        return self.output(self.hidden(torch.cat([x, memory], -1)).relu())[..., 0], state

    def weights(self) -> Weights:
        return {name: value.numpy().T.astype("f2") for name, value in self.state_dict().items()}


def train(examples: Sequence[Example], cell: str, steps: int, member: int) -> Network:
    input_noise, dropout = MEMBERS[member]
    torch.set_num_threads(1)
    torch.manual_seed(member)
    examples = [it for it in examples if len(it.weight) > RUN_LENGTH]
    x, target, weight = (torch.from_numpy(np.concatenate(part)) for part in zip(*examples, strict=True))
    target, weight = target.float(), weight.float() * torch.where(target > 0, 1.0, HEALTH_WEIGHT)
    starts = torch.from_numpy(
        np.flatnonzero(np.concatenate([np.arange(len(it.weight))[::-1] >= RUN_LENGTH - 1 for it in examples]))
    )
    network = Network(x.shape[1], cell, dropout)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps, pct_start=0.15)
    noise = input_noise * torch.randn(RUN_LENGTH, 16 * RUNS, x.shape[1])  # drawing it anew is slow
    noise[..., SEASON] += SEASON_NOISE * torch.randn(1, 16 * RUNS, 3)
    for step in range(steps):
        at = starts[torch.randint(len(starts), (RUNS,))] + torch.arange(RUN_LENGTH)[:, None]
        odds, _ = network(x[at].float() + noise[:, step % 16 :: 16])
        at = at[WARM_UP:]
        loss = torch.nn.functional.binary_cross_entropy_with_logits(odds[WARM_UP:], target[at], weight[at])
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return network
