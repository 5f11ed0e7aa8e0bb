"""Like `pvedge replay`, through the daemon's store, whose cache is deleted every so many days.

    python -m tests.dropped_cache --days 11.3 FILE --out DIR [--config FILE]

It writes `events.jsonl` and `samples.csv`, so that a benchmark's scorer can judge what rebuilding costs.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy is imported

from pvedge.commands._file_options import FileInput, add_file_options
from pvedge.daemon.reviews import Reviews
from pvedge.monitor import rounds, train
from pvedge.outputs.files import SampleWriter, write_events
from pvedge.settings import load_settings
from pvedge.storage.durable import DurableMonitor


def review(durable, reviews, now):
    """The trainer's part, in this process."""
    while side_job := reviews.next_job(now):
        function, job, on_result = side_job
        durable.saver.save_everything(now)
        on_result(function(job))


def run(args, settings, writer):
    durable, drop_at, seconds = DurableMonitor(settings, 0), None, []
    reviews = Reviews(durable, settings)
    for together in rounds(FileInput(args, settings)):
        if drop_at and together[0].time >= drop_at:
            durable.close(0)
            (settings.state_dir / "cache.db").unlink()
            began, durable = time.process_time(), DurableMonitor(settings, 0)
            seconds.append((time.process_time() - began) / len(durable.monitor))
            reviews, drop_at = Reviews(durable, settings), None
        drop_at = drop_at or together[0].time + args.days * 86_400
        while job := durable.monitor.next_job():
            durable.monitor.finish(train(job))
        for reading in durable.monitor.in_rounds(together):
            if sample := durable.observe(reading):
                writer.write(sample)
        review(durable, reviews, together[0].time)
        for number in list(durable.outbox):
            durable.delivered(number)
    durable.saver.save_everything(0)
    records = durable.store.records
    write_events(args.out / "events.jsonl", [it for key in records.strings() for it in records.events(key)])
    print(f"{len(seconds)} rebuilds, of at most {max(seconds, default=0):.1f} s of CPU a string")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.dropped_cache")
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--days", type=float, required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--config", type=Path)
    add_file_options(parser)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, (args.out / "samples.csv").open("w") as file:
        run(
            args,
            load_settings(args.config).model_copy(update={"state_dir": Path(folder)}),
            SampleWriter(file),
        )


if __name__ == "__main__":
    main()
