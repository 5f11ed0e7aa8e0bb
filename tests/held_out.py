"""`pvedge replay` with a review that was trained without the plant, for a benchmark's scorer.

    python -m tests.held_out FOLDS CELL FILE --config PLANT/pvedge.toml --out DIR

FOLDS is the folder that the training command's `--folds` wrote, and CELL is gru, lstm or none for a single
network, or pair for two GRUs, as shipped.
"""

import json
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy is imported

from pvedge import cli
from pvedge.review import network


def in_pytorch(weights, cell):
    import torch

    from pvedge.studies.review.training import Network

    torch.set_num_threads(1)
    model = Network(len(weights["input.weight"]), cell).requires_grad_(False).eval()
    model.load_state_dict({name: torch.tensor(values.T) for name, values in weights.items()})

    def run(features, state):
        odds, state = model(torch.tensor(features)[None, None], state)
        return float(odds), state

    return run


def main():
    folder, cell, *arguments = sys.argv[1:]
    plant = Path(arguments[arguments.index("--config") + 1]).parent.name
    [fold] = [
        n for n, names in enumerate(json.loads(Path(folder, "folds.json").read_text())) if plant in names
    ]
    members = network.read_weights(Path(folder, f"{cell.replace('pair', 'gru')}-{fold}.npz"))
    if cell in ("pair", "gru"):
        held_out = network.averaged([network.on_litert(it) for it in members[: 1 if cell == "gru" else None]])
    else:
        held_out = in_pytorch(members[0], cell)
    network.shipped = lambda: held_out
    return cli.main(["replay", *arguments, "--jobs", "1"])


if __name__ == "__main__":
    sys.exit(main())
