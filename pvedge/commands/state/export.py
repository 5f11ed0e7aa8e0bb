"""Write a string's serving model as a .tflite file, or as weights for its node.

  pvedge export roof/east --out east.tflite
  pvedge export roof/east --format node --out east.weights

It only reads the state directory, so the daemon may be running. Beside a .tflite file goes a .json file
that describes its inputs and outputs.
"""

import argparse
import json
import sqlite3
from contextlib import closing
from pathlib import Path

from pvedge.commands._state_dir import add_state_arguments, state_settings
from pvedge.errors import UserError
from pvedge.models.model import Model
from pvedge.models.runtime import HAS_LITERT
from pvedge.monitor import Monitor
from pvedge.nodes.training import WeightsJob, train_weights, usable_readings
from pvedge.readings import Key
from pvedge.storage import snapshot
from pvedge.storage.directory import CACHE, DATABASE, Store
from pvedge.storage.journal import Damaged
from pvedge.topics import string_topic

NAMES_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("string", nargs="?", metavar="SITE/STRING", help="not needed if there is only one")
    parser.add_argument("--out", required=True, type=Path, metavar="FILE")
    parser.add_argument("--format", choices=("tflite", "node"), default="tflite")
    add_state_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.format == "tflite" and args.out.suffix != ".tflite":
        raise UserError(f"--out {args.out}: name a .tflite file, or give --format node")
    settings = state_settings(args)
    monitor, folder = Monitor(settings), settings.state_dir
    if args.out.resolve() in ((folder / name).resolve() for name in (DATABASE, CACHE)):
        raise UserError(f"--out {args.out} would overwrite the state")
    key = _load_string(monitor, folder, args.string)
    model = monitor.model(*key)
    if model is None:
        raise UserError(f"{'/'.join(key)} has no model: it is still learning, or has no irradiance")
    if args.format == "tflite":
        _write_tflite(model, key, args.out)
    else:
        _write_weights(monitor, key, args.out)
    return 0


def _load_string(monitor: Monitor, folder: Path, wanted: str | None) -> Key:
    try:
        with closing(Store(folder, "read")) as store:
            stored = {"/".join(key): key for key in store.cache.positions() if key[1]}
            found = [key for name, key in stored.items() if wanted in (None, name, key[1])]
            if len(found) != 1:
                names = ", ".join(list(stored)[:NAMES_SHOWN]) + ", …" * (len(stored) > NAMES_SHOWN)
                raise UserError(f"name one of the strings in {folder}: {names or 'it has none yet'}")
            parts = store.cache.parts(found[0])
        snapshot.restore(monitor, found[0], parts)
    except (sqlite3.Error, Damaged, ValueError) as error:
        raise UserError(f"cannot read the state in {folder}: {error}") from None
    return found[0]


def _write_tflite(model: Model, key: Key, path: Path) -> None:
    if not HAS_LITERT:
        raise UserError("this machine has no LiteRT to write .tflite with; export from a copy on another")
    from pvedge.studies.export import export_tflite

    content, description = export_tflite(model, *key)
    path.write_bytes(content)
    json_path = path.with_name(f"{path.name}.json")
    json_path.write_text(json.dumps(description, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    print(f"Wrote the model {model.name} of {'/'.join(key)} to {path}, and its description to {json_path}")


def _write_weights(monitor: Monitor, key: Key, path: Path) -> None:
    physics, readings = monitor.physics(*key), usable_readings(monitor.healthy_data(*key))
    if physics is None or readings is None:
        raise UserError("a node's weights need half an hour of current and voltage in strong light")
    trained = train_weights(WeightsJob(*key, physics, readings))
    if trained.encoded is None:
        raise UserError(f"the node's network does not follow this string's model ({trained.summary})")
    path.write_bytes(trained.encoded)
    print(f"Wrote {path}: {trained.summary}.")
    print(f"It is a payload for the topic {string_topic(*key, 'node/weights')}")
