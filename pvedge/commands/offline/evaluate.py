"""Compare the models on your own readings, or run a paper's experiment on them.

  pvedge evaluate history.csv
  pvedge evaluate inverter.csv weather.csv --design sebbagh --out results

Models are trained on the earlier readings and tested on the later ones. The designs are:

  served   the models that the monitor serves (the default)
  khatib   plain GRU and LSTM of 100 units, trained on half a day and on a day; minutes at 1 s
  natsheh  NARX against a deep feed-forward network, on hourly means
  sebbagh  a NARX by three trainers over four sets of inputs, on hourly means
  mlfnn    the network for AC power with and without lagged inputs, on means of five minutes
  panels   one NARX for several simulated panels under your weather, on hourly means
"""

import argparse
from pathlib import Path

from tqdm import tqdm

from pvedge.commands._arguments import add_config, positive
from pvedge.commands._file_options import FileInput, add_file_options
from pvedge.errors import UserError
from pvedge.settings import load_settings
from pvedge.studies.comparison import page, panels, papers, served, tables
from pvedge.studies.comparison.series import gather
from pvedge.studies.comparison.trial import Options

# Each design's function, and the minutes that it averages over by default.
DESIGNS = {
    "served": (served.served, 0),
    "khatib": (papers.khatib, 0),
    "natsheh": (papers.natsheh, 60),
    "sebbagh": (papers.sebbagh, 60),
    "mlfnn": (papers.mlfnn, 5),
    "panels": (panels.panels, 60),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="as for `pvedge replay`")
    add("--design", choices=DESIGNS, default="served")
    add("--string", metavar="NAME", help="STRING or SITE/STRING (default: the first)")
    add("--out", type=Path, default=Path(), metavar="DIR", help="for evaluation.html")
    add("--step", type=positive, metavar="MINUTES", help="take means over this long")
    add("--train-share", type=float, metavar="SHARE", help="such as 0.7; the rest is the test")
    add("--epochs", type=int, metavar="N", help="in place of a paper's")
    add("--seed", type=int, default=0, metavar="N", help="of a paper's first weights")
    add_config(parser)
    add_file_options(parser)


def _check_arguments(args: argparse.Namespace) -> None:
    """Fail now, not after a training that may take minutes."""
    if args.train_share is not None and (args.design == "khatib" or not 0 < args.train_share < 1):
        raise UserError("--train-share must be between 0 and 1, and khatib's is fixed")
    if args.design == "served" and (args.epochs is not None or args.seed):
        raise UserError("--epochs and --seed are for a paper's --design; the monitor's models have their own")
    if args.seed < 0 or (args.epochs is not None and args.epochs < 1):
        raise UserError("--epochs must be at least 1, and --seed at least 0")


def run(args: argparse.Namespace) -> int:
    _check_arguments(args)
    design, step_minutes = DESIGNS[args.design]
    settings = load_settings(args.config)
    source = FileInput(args, settings)
    series = gather(source, settings, args.string, source.skip)
    series = series.averaged(60 * (args.step or step_minutes))
    args.out.mkdir(parents=True, exist_ok=True)
    with tqdm(bar_format="training {desc}", leave=False, disable=None) as status:
        options = Options(args.train_share, args.epochs, args.seed, settings.narx, status.set_description_str)
        trials = design(series, options)
    notes = [f"{series.name}, at steps of {series.step_s:.0f} s.", *series.notes]
    print(tables.text(trials, notes))
    path = args.out / "evaluation.html"
    path.write_text(page.comparison_page(series.name, trials, notes), encoding="utf-8")
    print(f"\nWrote {path}")
    return 0
