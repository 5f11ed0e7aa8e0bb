"""Run as a script: saves a workbook's sheets as the CSV files 0, 1, ... and prints the sheets' names."""

import csv
import json
import re
import resource
import sys
from datetime import date, datetime, time, timedelta
from pathlib import Path

MOST_BYTES = 800 * 10**6  # a sheet takes 32 bytes for each cell from its first value to its last
UNREADABLE = 3  # an exit status
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")
_ROUNDING = timedelta(milliseconds=2)  # a time is stored as a fraction of a day
_DAY_ONE = date(1900, 1, 1)  # calamine returns this for the time of day 24:00


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        text = f"{cell:.15g}"
        return text + "0" if _THREE_DECIMALS.fullmatch(text) else text  # 1.007 could be read as a thousand
    if isinstance(cell, datetime):
        rounded = (cell + _ROUNDING).replace(microsecond=0)
        return str(rounded if cell - rounded <= _ROUNDING else cell)
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        rounded_s = round(cell.total_seconds())
        seconds = rounded_s if abs(cell - timedelta(seconds=rounded_s)) <= _ROUNDING else cell.total_seconds()
        return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}".removesuffix(".000")
    return "24:00:00" if cell == _DAY_ONE else " ".join(str(cell).splitlines())


def main(file: Path, folder: Path) -> int:
    from python_calamine import CalamineError, CalamineWorkbook

    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    folder.mkdir()
    names: list[str] = []
    try:
        with file.open("rb") as data, CalamineWorkbook.from_filelike(data) as workbook:
            for name in workbook.sheet_names:
                if (sheet := workbook.get_sheet_by_name(name)).height:
                    rows = (
                        map(_as_text, row) if row.count("") < len(row) else () for row in sheet.iter_rows()
                    )
                    with (folder / str(len(names))).open("w", encoding="utf-8-sig", newline="") as text:
                        csv.writer(text).writerows(rows)
                    names.append(name)
    except CalamineError as error:
        if "limit" in str(error):  # calamine's own limit on the number of cells
            raise MemoryError from None
        print(error)
        return UNREADABLE
    print(json.dumps(names))
    return 0


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
