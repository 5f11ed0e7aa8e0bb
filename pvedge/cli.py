"""The command line. Each command is a module of pvedge.commands, imported only when it is needed."""

import argparse
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence

import pvedge.commands
from pvedge.errors import UserError


def _command_modules() -> dict[str, str]:
    modules = pkgutil.walk_packages(pvedge.commands.__path__, "pvedge.commands.")
    named = {module.name.rpartition(".")[2]: module.name for module in modules if not module.ispkg}
    return {name: module for name, module in named.items() if not name.startswith("_")}


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pvedge", description="A fault monitor for PV strings.")
    parser.add_argument("--version", action="store_true", help="print the version")
    parser.set_defaults(run=None)
    commands = parser.add_subparsers(metavar="COMMAND")
    if list(argv) == ["--version"]:  # this needs no command, and importing them all is slow
        return parser
    wanted = argv[0] if argv else ""
    modules = _command_modules()
    for name in [wanted] if wanted in modules else sorted(modules):
        module = importlib.import_module(modules[name])
        description = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=description.partition("\n")[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are small, so more threads only spin. NumPy reads this when it is first imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    argv = sys.argv[1:] if argv is None else argv
    try:
        parser = _parser(argv)
        args = parser.parse_args(argv)
        if args.version:
            from importlib.metadata import version

            print("pvedge", version("pvedge"))
            return 0
        if args.run is None:
            parser.print_help()
            return 2
        return int(args.run(args))
    except BrokenPipeError:  # for example, piped into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (UserError, OSError) as error:
        print(f"pvedge: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
