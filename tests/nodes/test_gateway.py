"""The gateway's side of the nodes, on a real monitor and a simulated string."""

import json
import pickle
import struct
from dataclasses import replace

import numpy as np
import pytest

from pvedge.monitor import Monitor, train
from pvedge.monitor.settings import MonitorSettings
from pvedge.nodes import Nodes, narx, train_weights
from pvedge.nodes.training import HEATING, TrainedWeights
from pvedge.nodes.weights import Weights, name_of
from pvedge.sources.simulator import Fault, Plant, simulate

FIELDS = ("poa_global", "temp_air", "temp_module", "v_dc", "i_dc")
TIME, WEIGHTS = "pvedge/roof/east/node/time", "pvedge/roof/east/node/weights"
NOW = 1_750_000_000.25


def status(**changes):
    return json.dumps({"online": True, "weights": "general", "weights_version": 1} | changes).encode()


def watch(monitor, hours, **options):
    for reading in simulate(Plant(), hours=hours, sky="broken", **{"fields": FIELDS} | options).readings(
        "roof", "east"
    ):
        monitor.observe(reading)
        if job := monitor.next_job():
            monitor.finish(train(job))


def nodes_after(hours, monitor=None, **options):
    monitor = Monitor(MonitorSettings(model="physics")) if monitor is None else monitor
    if hours:
        watch(monitor, hours, **options)
    nodes = Nodes(monitor)
    nodes.receive_status("roof", "east", status())
    return nodes


def test_time_goes_out_at_once_and_then_every_five_seconds():
    nodes = nodes_after(0)
    assert nodes.messages(100, NOW) == [(TIME, b'{"time": 1750000000.25, "fault": false}')]
    assert [second for second in range(101, 112) if nodes.messages(second, NOW)] == [105, 110]
    nodes.receive_status("roof", "east", status())  # it has reconnected
    assert nodes.messages(111, NOW)


@pytest.mark.parametrize(
    "payload", [b'{"online":false}', b"", b"\xff", b"[]", b'{"online":1}', b"[" * 100_000]
)
def test_only_a_node_that_says_it_is_online_is_served(payload):
    nodes = nodes_after(0)
    nodes.receive_status("roof", "east", payload)
    assert nodes.messages(0, NOW) == [] and nodes.jobs(0) == []


def test_the_time_carries_the_monitors_verdict():
    [(_, word)] = nodes_after(12, faults=[Fault("outage", 11.5)]).messages(0, NOW)
    assert json.loads(word)["fault"] is True


def test_weights_are_repeated_until_the_node_has_them():
    nodes, encoded = nodes_after(0), Weights("roof", "east", np.zeros(47), 300, 8, 6, 20).encode()

    def sent(second):
        return dict(nodes.messages(second, NOW)).get(WEIGHTS)

    nodes.trained(TrainedWeights("roof", "east", encoded, ""))
    nodes.trained(TrainedWeights("roof", "east", None, "a later training that failed"))
    assert sent(0) == encoded
    nodes.receive_status("roof", "east", status(rejected_weights=1))
    assert [second for second in range(1, 130) if sent(second)] == [60, 120]
    nodes.receive_status("roof", "east", status(weights=name_of(encoded)))
    assert not sent(1000)
    nodes.receive_status("roof", "east", status(weights_version=2))
    assert not sent(2000)
    nodes.receive_status("roof", "east", status())  # a replacement board
    assert sent(3000) == encoded


def test_training_waits_for_the_monitor_and_then_slows_to_every_six_hours():
    assert nodes_after(0).jobs(0) == [] and nodes_after(6).jobs(0) == []
    nodes = nodes_after(12)
    hours = [minute / 60 for minute in range(20 * 60) if nodes.jobs(minute * 60)]
    assert hours == [0, 0.5, 1.5, 3.5, 7.5, 13.5, 19.5]


def test_a_relearned_string_gets_new_weights_without_waiting():
    monitor = Monitor(MonitorSettings(model="physics"))
    nodes = nodes_after(11, monitor)
    assert nodes.jobs(0)
    monitor.relearn("roof", "east")
    assert not nodes.jobs(1)
    watch(monitor, 3, from_h=11)
    assert nodes.jobs(2)


@pytest.mark.parametrize("on_module", [True, False])
def test_weights_from_one_morning_predict_another_season(on_module):
    fields = [field for field in FIELDS if on_module or field != "temp_module"]
    [job] = nodes_after(12.5, fields=fields).jobs(0)
    encoded = train_weights(pickle.loads(pickle.dumps(job))).encoded
    _, voltage_band, current_band, _, volts, amps, *values = struct.unpack("<HBBIff47f", encoded[:-4])

    day = simulate(
        Plant(), start="2025-10-01", hours=2, step=1, sky="clear", fields=FIELDS, seed=5, from_h=11
    )
    light = day.values["poa_global"]
    temperature = day.values["temp_module"] if on_module else day.values["temp_air"] + HEATING * light
    # The rating, here an odd one, must make no difference to weights for one string.
    expected = narx.run(np.array(values), narx.scale_inputs(light, temperature, 0, 0))[60:] * (volts, amps)
    assert expected[:, 0] == pytest.approx(day.healthy["v_dc"][60:], rel=voltage_band / 100)
    assert expected[:, 1] == pytest.approx(day.healthy["i_dc"][60:], rel=0.03)
    assert voltage_band < 10 and current_band < 30


def test_a_model_that_the_network_cannot_follow_is_not_sent():
    [job] = nodes_after(12).jobs(0)
    result = train_weights(replace(job, physics=replace(job.physics, v_per_kelvin=-0.05)))
    assert result.encoded is None and result.summary.startswith("not sent")


def test_the_format_is_version_1():
    encoded = Weights("roof", "east", np.full(47, 0.5), 300, 8, 6, 20).encode()
    assert len(encoded) == 208
    assert encoded[:20].hex(" ", -4) == "01000614 421cc2c7 00009643 00000041 0000003f"
    with pytest.raises(ValueError, match="±16"):
        Weights("roof", "east", np.full(47, np.nan), 300, 8, 6, 20).encode()
