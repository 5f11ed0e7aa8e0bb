"""File input for commands: the flags, the progress bar, and the count of skipped rows."""

import argparse
import io
import sys
from collections import Counter
from collections.abc import Iterator

from tqdm import tqdm

from pvedge.errors import UserError
from pvedge.readings import Key, Reading
from pvedge.settings import Settings
from pvedge.settings.files import applies, parse_map
from pvedge.sources.files.planning.planner import make_plans
from pvedge.sources.files.planning.summary import describe_plans, warnings_of
from pvedge.sources.files.reading.merging import merged
from pvedge.sources.files.tables.containers import sources_of
from pvedge.sources.files.tables.text import NoReadings
from pvedge.times import parse_zone

EXAMPLES_SHOWN = 3  # for each reason for skipping input


def add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--map",
        action="append",
        default=[],
        metavar="FIELD=COLUMN",
        help="read a field from this column; also east.i_dc=COLUMN, p_ac=COLUMN:kW, p_dc=COLUMN*0.1, "
        "string=COLUMN, date_order=dmy, decimal=comma, encoding=cp1251 and more, see docs/files.md",
    )
    parser.add_argument(
        "--timezone", metavar="ZONE", help="of times with no offset, such as Europe/Vienna or UTC+1"
    )


class FileInput:
    """The readings in `args.files`, in time order. A site's weather has an empty string.

    The constructor scans the files and prints what it found, or raises UserError.
    `site` and `string` are the default names, for files that have none.
    """

    def __init__(
        self, args: argparse.Namespace, settings: Settings, site: str = "site", string: str = "string"
    ) -> None:
        self.skipped: Counter[str] = Counter()
        try:
            self.zone = parse_zone(args.timezone) if args.timezone else settings.timezone
        except ValueError as error:
            raise UserError(f"--timezone {args.timezone}: {error}") from None
        flags = list(map(parse_map, args.map))
        passed_over: list[NoReadings] = []
        sources = sources_of(args.files, passed_over)
        for pair, table in zip(args.map, flags, strict=True):
            if not any(applies(table, source.path, source.is_optional) for source in sources):
                raise UserError(f"--map {pair}: no file's name matches {table.match}")
        self._size = sum(source.file.stat().st_size for source in sources)
        with self._progress("looking") as bar:
            tables, names = [*settings.files, *flags], (site, string)
            self._plans, empty = make_plans(
                sources, tables, self.zone, names, self.skip, bar.update, passed_over
            )
        self._size = sum(scan.table.source.file.stat().st_size for plan in self._plans for scan in plan.scans)
        warnings = [*warnings_of(self._plans), *(f"passed over {error!s:.300}" for error in passed_over)]
        self.warnings = [f"warning: {warning}" for warning in warnings]
        self.description = describe_plans(self._plans)
        self.description += [f"{batch.name}: no rows" for batch in empty] + self.warnings
        if isinstance(sys.stdout, io.TextIOWrapper):  # the locale may be unable to encode a title or name
            sys.stdout.reconfigure(errors="backslashreplace")
        print("\n".join(self.description), flush=True)

    def strings(self) -> list[Key]:
        return sorted({key for plan in self._plans for key, _ in plan.all_strings() if key[1]})

    def own_names(self) -> dict[Key, str]:
        """The strings' display names from the files, where they are unique within the site."""
        names = {key: name for plan in self._plans for key, name in plan.own_names() if name}
        counts = Counter((key[0], name) for key, name in names.items())
        return {key: name for key, name in names.items() if counts[key[0], name] == 1}

    def rows(self) -> int:
        return sum(scan.rows for plan in self._plans for scan in plan.scans)

    def fields(self) -> set[str]:
        return {column.field for plan in self._plans for column in plan.columns}

    def __iter__(self) -> Iterator[Reading]:
        with self._progress("reading") as bar:
            yield from merged(self._plans, self.skip, bar.update)

    def skip(self, reason: str, message: str) -> None:
        self.skipped[reason] += 1
        if self.skipped[reason] <= EXAMPLES_SHOWN:
            tqdm.write(f"skipped: {message}", file=sys.stderr)

    def _progress(self, doing: str) -> tqdm:
        return tqdm(desc=doing, total=self._size, unit="B", unit_scale=True, leave=False, disable=None)
