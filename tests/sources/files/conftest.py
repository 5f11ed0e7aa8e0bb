import argparse
import math
import re
import shlex

import pytest

from pvedge.commands._file_options import FileInput, add_file_options
from pvedge.errors import UserError
from pvedge.readings import format_time
from pvedge.settings import load_settings

MIDNIGHT = 1_749_945_600  # 15 June 2025, in UTC


def sun(time, noon=12):
    """From 0 to 1, for twelve hours a day."""
    return max(0.0, round(math.cos((time / 3600 - noon) * math.pi / 12), 3))


def days(count=2, step=900):
    return range(MIDNIGHT, MIDNIGHT + count * 86_400, step)


def table_of(titles, rows):
    return f"Timestamp,{titles}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


class Reader:
    """Writes files, and reads them as a command does."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, files, flags="", settings=None):
        """A (time, string, values) for each reading. Local times are Vienna's unless `flags` says so.

        Files in a folder are given as that folder.
        """
        files = files if isinstance(files, dict) else {"plant.csv": files}
        for name, content in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        config = self.folder / "settings.toml"
        config.write_text(settings or "", encoding="utf-8")
        parser = argparse.ArgumentParser()
        add_file_options(parser)
        args = parser.parse_args(["--timezone", "Europe/Vienna", *shlex.split(flags)])
        args.files = [self.folder / name for name in dict.fromkeys(name.split("/")[0] for name in files)]
        source = FileInput(args, load_settings(config))
        self.readings = list(source)
        self.told, self.skipped = "\n".join(source.description), dict(source.skipped)
        return [(format_time(r.time, r.utc_offset), r.string, r.values) for r in self.readings]

    def refusal(self, files, flags="", settings=None):
        with pytest.raises(UserError) as error:
            self(files, flags, settings)
        return str(error.value)

    def offered(self, files, flags=""):
        """The flags in the refusal, as they would be pasted."""
        return re.findall(r"--map (?:'[^']+'|[^\s,;)]+)", self.refusal(files, flags))


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
