"""State of format 1 must open whole in every later release. Never write `state_v1` anew: migrate it.

It is what a kill left of two simulated strings: one on a site's weather, with a GRU, in an outage, with
three steps still in the journal; and one that reports power alone.
"""

import json
import shutil
from pathlib import Path

import pytest

from pvedge.readings import Reading
from tests.service.test_durable import EAST, open_at

SOUTH = ("roof", "south")
ALARM = "028387fe110f534d"


def test_version_1_opens_whole(tmp_path):
    durable = open_at(shutil.copytree(Path(__file__).parent / "state_v1", tmp_path / "state"), model="gru")
    assert not durable.found_damage
    east, south = durable.monitor.status(*EAST), durable.monitor.status(*SOUTH)
    assert (east.model, east.model_time, east.last_time) == ("gru", 1748770800, 1748781240)
    assert (south.model, south.model_time, south.last_time) == ("physics", 1748785200, 1748865300)
    assert (east.energy_wh, south.energy_wh) == pytest.approx((9365.194206, 27366.133333), abs=1e-5)
    assert [(event.id, event.kind) for event in east.open_events] == [(ALARM, "outage")]
    assert [event["id"] for event in durable.store.events(EAST)] == [ALARM]
    assert [json.loads(payload)["id"] for _, payload in durable.outbox.values()] == [ALARM] * 3
    assert (len(durable.store.history(EAST)), len(durable.store.history(SOUTH))) == (23, 78)
    assert len(durable.monitor.healthy_data(*EAST)["time"]) > 100

    sample = durable.observe(Reading(*EAST, 1748781360, {"v_dc": 355.46, "i_dc": 0.0, "p_ac": 0.0}))
    assert (sample.state, sample.model) == ("fault", "gru")
    assert sample.values["i_dc_expected"] == pytest.approx(8.6, rel=0.03)  # from the stored weather
