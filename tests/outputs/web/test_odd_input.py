"""No mix of fields, steps, gaps and offsets may keep any page from being drawn."""

import random
import re
from dataclasses import replace

import pytest

from pvedge.sources.simulator import Fault
from tests.monitor.driver import ALL_FIELDS, KEY, plant
from tests.outputs.web.rig import Rig
from tests.outputs.web.test_live_words import STRING_PAGE
from tests.outputs.web.test_long_report import written


def odd_readings(seed):
    """Stretches of a plant with faults. Each has its own fields and offset, and long gaps may part them."""
    seeded = random.Random(seed)
    faults = [Fault("outage", seeded.uniform(8, 14), seeded.choice([1, 100])), Fault("shorted_modules", 9, 3)]
    source = list(plant(*faults, step=seeded.choice([120, 900]), seed=seed).readings())
    readings, at, shift = [], seeded.randrange(len(source) // 4), 0
    for _ in range(seeded.randint(1, 5)):
        fields = seeded.choice([ALL_FIELDS, ("poa_global", "i_dc"), seeded.sample(ALL_FIELDS, 2), ()])
        offset, length = seeded.choice([0, 0, -36_000, 19_800]), seeded.choice([1, 2, 30, 200])
        for r in source[at : at + length]:
            values = {name: r.values[name] for name in fields}
            readings.append(replace(r, time=r.time + shift, values=values, utc_offset=offset))
        at, shift = at + length, shift + seeded.choice([0, 0, 40, 900]) * 86_400
    return readings


@pytest.mark.parametrize("seed", range(12))
def test_all_pages_are_drawn(seed, tmp_path):
    rig = Rig(tmp_path, language=["en", "de"][seed % 2]).feed(odd_readings(seed))
    durable = rig.durable
    report = written(tmp_path, durable.store.records).read_text()
    assert not re.search(r"\b(nan|inf|None)\b", report)
    assert report.count('id="event-') == len({event.incident for event in durable.store.records.events(KEY)})
    incidents = rig.get("api/v1/incidents").json
    assert len(incidents) == report.count('id="event-')
    times = [it["time"] for it in rig.get("api/v1/intervals").json]
    periods = {
        time[:length]
        for time in (times[0], times[-1], *(it["start"] for it in incidents))
        for length in (4, 7, 10)
    }
    pages = ["", STRING_PAGE, "incidents?notices=1", *(f"energy?period={it}" for it in periods)]
    assert all(rig.text(path) for path in (*pages, *(f"incident?id={it['id']}" for it in incidents)))
