"""Made the samples in this folder. It runs only on the release that wrote format 3, commit b9098b0:

    PYTHONPATH=<a checkout of that commit> python tests/storage/format_3/make.py <an empty folder>

The plants are those of format 1, but `ARC`'s outage turns into reverse current in the last hour. `stopped/`
is left by a clean stop, and `killed/` by SIGKILL. Both hold a `messages.json` of version 2. The JSON file
beside each is what that release finds when it opens the sample again.
"""

import json
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from pvedge.monitor import train
from pvedge.outputs.notifier import state
from pvedge.outputs.notifier.schedule import Schedule
from pvedge.readings import Reading
from pvedge.settings import Settings
from pvedge.storage.durable import DurableMonitor
from tests.storage.format_1 import plants

MODELS = {"stopped": "auto", "killed": "gru"}
FIRST_H = -24 * max(site.days for site in plants.SITES.values()) - 1
FIRST_S = plants.MIDNIGHT + FIRST_H * 3600
NETWORK_LOST = plants.MIDNIGHT + 9.25 * 3600  # later events stay in the outbox, and later messages wait
ARC, ARC_S = ("siblings-dc", "b"), plants.MIDNIGHT + 9.1 * 3600


def open_at(folder, sample):
    settings = Settings(state_dir=folder, model=MODELS[sample], sites=plants.SITE_SETTINGS)
    return DurableMonitor(settings, FIRST_S)


def observe(durable, together):
    readings = [Reading(*reading) for reading in together]
    for reading in readings:
        if (reading.site, reading.string) == ARC and ARC_S < reading.time <= plants.MIDNIGHT + 36_000:
            reading.values["i_dc"] = -4.0
        durable.monitor.announce(reading)
    return [sample for reading in readings if (sample := durable.observe(reading))]


def run_daemon(folder, sample):
    durable, schedule = open_at(folder, sample), Schedule(state.State())
    durable.on_event = schedule.add_event
    for together in plants.readings(sample, FIRST_H, plants.STOP_H):
        if not (samples := observe(durable, together)):
            continue
        now = samples[0].time
        for key in durable.monitor.strings():
            durable.notice_silence(key, now - durable.monitor.status(*key).last_time)
        while job := durable.monitor.next_job():
            durable.finish(train(job))
        schedule.state.clock = now - FIRST_S
        for one in samples:
            schedule.heard(one.site, now)
        schedule.state.waiting += schedule.due()
        if now < NETWORK_LOST:
            schedule.state.waiting.clear()
            for number in list(durable.outbox):
                durable.delivered(number)
        durable.commit(now)
    state.save(folder, schedule.state.model_dump_json().encode())
    if sample == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    durable.close(now)


def describe(folder, sample):
    durable, strings = open_at(folder, sample), {}
    assert not durable.found_damage
    for key in durable.monitor.strings():
        status, history = durable.monitor.status(*key), durable.store.records.intervals(key)
        kinds = tuple(sorted(event.kind for event in status.open_events))
        if kinds != plants.SITES[key[0]].strings[key[1]].kinds:
            print(f"{sample}: {key} has {kinds} open, which is not what plants.py says")
        names = "last_time energy_wh expected_wh lost_wh held_back_wh model model_time model_error"
        strings["/".join(key)] = {name: getattr(status, name) for name in names.split()} | {
            "open_events": [event.payload() for event in status.open_events],
            "intervals": len(history),
            "events": [event.id for event in durable.store.records.events(key)],
            "days": durable.days.books[key].history(plants.MIDNIGHT // 86_400 - 1),
        }
    outbox = [json.loads(payload)["id"] for _, payload in durable.outbox.values()]
    for next_sample in observe(durable, next(plants.readings(sample, plants.STOP_H, plants.STOP_H + 1))):
        expected = {name: value for name, value in next_sample.values.items() if name.endswith("_expected")}
        strings[f"{next_sample.site}/{next_sample.string}"]["next_expected"] = expected
    durable.close(0)
    return {"outbox": outbox, "strings": strings}


def main(out):
    if existing := [path for sample in MODELS for path in out.glob(f"{sample}*")]:
        sys.exit(f"{existing[0]} exists, and a released format's samples are never written anew")
    for sample in MODELS:
        daemon = multiprocessing.Process(target=run_daemon, args=(out / sample, sample))
        daemon.start()
        daemon.join()
        assert daemon.exitcode == (-signal.SIGKILL if sample == "killed" else 0)
        with tempfile.TemporaryDirectory() as scratch:
            found = describe(shutil.copytree(out / sample, Path(scratch) / sample), sample)
        (out / f"{sample}.json").write_text(json.dumps(found, indent=1, default=float) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
