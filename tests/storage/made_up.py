"""Records of samples that no monitor has judged, which is far quicker for months of them."""

import numpy as np

from pvedge.storage.database import temporary
from pvedge.storage.records import rows, tables
from pvedge.storage.records.additions import Additions, Standing
from pvedge.storage.records.writing import RecordWriter
from pvedge.times import local_offset


def new_records(five_minute_days=None):
    return RecordWriter(temporary(tables.SCHEMA, tables.FORMAT), five_minute_days)


def add(records, key, samples, events=(), zone=None):
    """`samples` are values by time, evenly spaced. With no power, the state is `night`."""
    times = np.array([*samples], float)
    table = np.array([[it.get(name, np.nan) for name in rows.SCALES] for it in samples.values()], float)
    step, watts = times[1] - times[0], np.nan_to_num(rows.powers(table)[0])
    table[:, rows.TIME], table[:, rows.SECONDS], table[:, rows.ENERGY] = times, step, watts * step / 3600
    table[:, rows.OFFSET] = [local_offset(time, 0, zone) for time in samples]
    table[:, rows.STATE] = np.where(watts > 0, rows.STATES.index("ok"), rows.STATES.index("night"))
    booked = np.array([(it.get("lost_wh", 0), it.get("held_back_wh", 0)) for it in samples.values()])
    is_near = np.zeros(len(times), bool)
    for event in events:
        is_near |= abs(times - event.start) < 120 * step
    standing = Standing(times[-1], step, rated_w=1000)
    by_id = {event.id: event for event in events}
    records.add(
        key, Additions(standing, rows.merged(table, 300), rows.days_of(table, booked), table[is_near], by_id)
    )
    records.finish()
