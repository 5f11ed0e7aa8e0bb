"""Copy one site's records and models from another daemon's state directory.

Both daemons must be stopped. What this one had of the site is replaced, and the other is not changed.
"""

import argparse
import sqlite3
import time
from contextlib import closing
from pathlib import Path

from pvedge.commands._arguments import add_config, name
from pvedge.commands._state_dir import chown_new_files, find_state_settings
from pvedge.errors import UserError
from pvedge.storage.directory import DATABASE, Store
from pvedge.storage.durable import DurableMonitor
from pvedge.storage.journal import Damaged, journal_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=name)
    parser.add_argument("source", type=Path, metavar="STATE_DIR", help="the other daemon's, or a copy of it")
    add_config(parser)


def _strings_of(site: str, source: Store) -> list[str]:
    if journal_files(source.folder):
        raise UserError(f"the daemon of {source.folder} did not stop cleanly; start and stop it once")
    strings = [string for stored_site, string in source.records.strings() if stored_site == site]
    if not strings:
        raise UserError(f"{source.folder} has no site called {site}")
    return strings


def run(args: argparse.Namespace) -> int:
    settings = find_state_settings(args.config)
    if not (args.source / DATABASE).is_file():
        raise UserError(f"{args.source} is not a state directory: it has no {DATABASE}")
    try:
        with (
            chown_new_files(settings.state_dir),
            closing(Store(args.source, zone=settings.timezone)) as source,
        ):
            strings = _strings_of(args.site, source)
            DurableMonitor(settings, time.monotonic()).close(time.monotonic())  # applies the target's journal
            with closing(Store(settings.state_dir)) as target:
                target.adopt(args.site, source)
    except (Damaged, sqlite3.Error) as error:
        raise UserError(f"cannot copy from {args.source} to {settings.state_dir}: {error}") from None
    print(f"{settings.state_dir} now has {args.site}, with its strings {', '.join(strings)}.")
    return 0
