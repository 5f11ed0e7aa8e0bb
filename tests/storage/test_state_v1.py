"""State of format 1 must open whole in every later release. Never write its samples anew: migrate them.

Each is what a kill left of simulated strings.
- `state_v1`: one on a site's weather, with a GRU, in an outage, with three steps still in the journal; and
  one that reports power alone.
- `state_v1_outlook`, in their fourth day: one with a NARX of unusual settings; and two with no irradiance,
  one of them in an outage. It has the parts that `state_v1` lacks.
"""

import json
import shutil
from pathlib import Path

import pytest

from pvedge.readings import Reading
from tests.storage.test_durable import EAST, open_at

SOUTH = ("roof", "south")
ALARM = "028387fe110f534d"


def open_sample(name, tmp_path, model):
    durable = open_at(shutil.copytree(Path(__file__).parent / name, tmp_path / "state"), model=model)
    assert not durable.found_damage
    return durable


def test_version_1_opens_whole(tmp_path):
    durable = open_sample("state_v1", tmp_path, "gru")
    east, south = durable.monitor.status(*EAST), durable.monitor.status(*SOUTH)
    assert (east.model, east.model_time, east.last_time) == ("gru", 1748770800, 1748781240)
    assert (south.model, south.model_time, south.last_time) == ("physics", 1748785200, 1748865300)
    assert (east.energy_wh, south.energy_wh) == pytest.approx((9365.194206, 27366.133333), abs=1e-5)
    assert [(event.id, event.kind) for event in east.open_events] == [(ALARM, "outage")]
    assert [event.id for event in durable.store.records.events(EAST)] == [ALARM]
    assert [json.loads(payload)["id"] for _, payload in durable.outbox.values()] == [ALARM] * 3
    for key, status in ((EAST, east), (SOUTH, south)):
        assert durable.store.records.days(key)[:, 2].sum() == pytest.approx(status.energy_wh)
    assert len(durable.monitor.healthy_data(*EAST)["time"]) > 100

    sample = durable.observe(Reading(*EAST, 1748781360, {"v_dc": 355.46, "i_dc": 0.0, "p_ac": 0.0}))
    assert (sample.state, sample.model) == ("fault", "gru")
    assert sample.values["i_dc_expected"] == pytest.approx(8.6, rel=0.03)  # from the stored weather


def test_days_siblings_and_a_narxs_settings_open_whole(tmp_path):
    durable = open_sample("state_v1_outlook", tmp_path, "narx")
    barn, east, west = keys = ("barn", "south"), ("roof", "east"), ("roof", "west")
    made = [durable.monitor.status(*key).energy_wh for key in keys]
    assert made == pytest.approx([67661.778065, 59114.475, 65445.0], abs=1e-5)
    assert durable.days.books[barn].history(20242) == pytest.approx({20241: 18827.22, 20242: 18301.55})
    assert [(e.id, e.kind) for e in durable.monitor.open_events(*east)] == [("aa65066c2a0dbc70", "outage")]
    assert durable.monitor.model(*barn).network.narx.hidden == 3

    time, weather = 1749041100, {"poa_global": 1034.4, "temp_air": 23.71, "temp_module": 50.85}
    sample = durable.observe(Reading(*barn, time, weather))
    assert (sample.model, sample.values["p_ac_expected"]) == ("narx", pytest.approx(2330, rel=0.02))
    durable.monitor.announce(Reading(*west, time, {"p_ac": 2300.0}))
    sample = durable.observe(Reading(*east, time, {"p_ac": 0.0}))
    assert (sample.state, sample.values["p_ac_expected"]) == ("fault", pytest.approx(2300, rel=0.02))
