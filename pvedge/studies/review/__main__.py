"""Trains the review's network, and writes its weights. It needs PyTorch: pip install ".[train]"

    python -m pvedge.studies.review PLANT... --out pvedge/review/weights.npz

Each PLANT is a folder with files of readings that `pvedge replay` can read. It may hold a `pvedge.toml`, and
a `labels.csv` whose `strings`, `start` and `end` say what was not healthy. Simulated plants are added.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy is imported

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from pvedge.errors import UserError
from pvedge.models.cell import Weights
from pvedge.review.network import write_weights
from pvedge.studies.review.examples import Example, make_examples, shares
from pvedge.studies.review.plants import folds, read_plant, simulate_plant
from pvedge.studies.review.training import CELLS, MEMBERS, train

SIMULATED_PLANTS = 9
_examples: dict[str, list[Example]] = {}  # by plant; forked processes share them


def _fit(cell: str, left_out: list[str], member: int, steps: int) -> Weights:
    examples = [it for name, own in _examples.items() if name not in left_out for it in own]
    return train(examples, cell, steps, member).weights()


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m pvedge.studies.review", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("plants", nargs="+", type=Path, metavar="PLANT")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE")
    parser.add_argument(
        "--folds", type=Path, metavar="DIR", help="also write each cell's weights, less each fold"
    )
    parser.add_argument("--examples", type=int, default=10_000)
    parser.add_argument("--steps", type=int, default=5000)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        try:
            real = list(pool.map(read_plant, args.plants))
        except (UserError, OSError) as error:
            parser.error(str(error))
        if short := [plant.name for plant in real if not plant.strings]:
            print(f"Left out, with too few days of output: {', '.join(short)}", flush=True)
        real = [plant for plant in real if plant.strings]
        plants = [*real, *pool.map(simulate_plant, range(SIMULATED_PLANTS))]
        counts = (args.examples * shares(plants)).round().astype(int)
        _examples.update(
            zip((it.name for it in plants), pool.map(make_examples, plants, counts), strict=True)
        )
    jobs = [(args.out, "gru", list[str](), len(MEMBERS))]
    if args.folds:
        args.folds.mkdir(parents=True, exist_ok=True)
        (args.folds / "folds.json").write_text(json.dumps(left_out := folds(real)))
        jobs += [
            (args.folds / f"{cell}-{n}.npz", cell, it, len(MEMBERS) if cell == "gru" else 1)
            for cell in CELLS
            for n, it in enumerate(left_out)
        ]
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        fits = {
            path: [pool.submit(_fit, cell, names, member, args.steps) for member in range(count)]
            for path, cell, names, count in jobs
        }
        for path, members in fits.items():
            write_weights(path, [it.result() for it in members])
            print(f"Wrote {path}", flush=True)


if __name__ == "__main__":
    main()
