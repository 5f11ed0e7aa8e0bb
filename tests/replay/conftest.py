import argparse
import re
import shlex

import pytest

from pvedge.commands._file_options import FileInput, add_file_options
from pvedge.errors import UserError
from pvedge.readings import format_time
from pvedge.settings import load_settings


class Reader:
    """Writes files, and reads them as a command does."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, files, flags="", settings=None):
        """A (time, string, values) for each reading. Local times are Vienna's unless `flags` says so."""
        files = files if isinstance(files, dict) else {"plant.csv": files}
        for name, content in files.items():
            (self.folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        config = self.folder / "settings.toml"
        config.write_text(settings or "", encoding="utf-8")
        parser = argparse.ArgumentParser()
        add_file_options(parser)
        args = parser.parse_args(["--timezone", "Europe/Vienna", *shlex.split(flags)])
        args.files = [self.folder / name for name in files]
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
