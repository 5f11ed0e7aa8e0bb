"""Simulated days, sent as a device would send them, through the mapping and the monitor."""

import random
from dataclasses import replace

from tests.monitor.driver import KEY, at, plant, watch
from tests.sources.devices import feeds
from tests.sources.devices.rig import Rig

OPENDTU = 'preset = "opendtu"\nsite = "site"\nrename = { 1141-1 = "string" }\nignore = ["1141-2"]'


def through_opendtu(run, hours, change=lambda time, volts, amps: (volts, amps, {})):
    """The inverter has two equal inputs, and is out of reach whenever they make nothing."""
    rig = Rig(OPENDTU, start=run.start)
    for reading in run.readings():
        if reading.time >= at(run, hours):
            break
        volts, amps, status = change(reading.time, reading.values["v_dc"], reading.values["i_dc"])
        rig.received, rig.time = rig.received + reading.time - rig.time, reading.time
        status = {"limit": 6000, "rating": 6000} | status
        if volts * amps > 5:
            rig.send(feeds.opendtu("1141", reading.time, [(volts, amps)] * 2, **status), apart=0)
        else:
            rig.send(feeds.opendtu_status("1141", 0, reachable=0), apart=0)
        weather = {name: reading.values[name] for name in ("poa_global", "temp_module")}
        yield from (replace(item, values=item.values | weather) for item in rig.readings())


def test_curtailment_is_no_fault_and_is_not_learned():
    run = plant(sky="clear", step=120)

    def curtail(announced):
        def change(time, volts, amps):  # at an unchanged voltage, so that only the limit can tell
            if not at(run, 35) <= time < at(run, 37):
                return volts, amps, {}
            limit = 600 + 200 * (time // 120 % 3)
            return volts, limit / 0.95 / 2 / volts, {"limit": limit} if announced else {}

        return watch(through_opendtu(run, 39, change))

    outcome = curtail(announced=True)
    assert outcome.faults == []
    assert outcome.states(at(run, 35), at(run, 37)) == {"limited"}
    assert outcome.learned_between(at(run, 35), at(run, 37)) == 0
    assert curtail(announced=False).faults


def test_an_unreachable_inverter_is_an_event_at_noon_but_not_at_night():
    run = plant(sky="clear", step=120)
    outcome = watch(through_opendtu(run, 24))
    assert [outcome.monitor.notice_silence(*KEY, hours * 3600) for hours in range(1, 11)] == [[]] * 10
    assert outcome.events == []

    def fail(time, volts, amps):
        return volts, amps * (time < at(run, 36)), {}

    outcome = watch(through_opendtu(run, 39, fail))
    assert outcome.samples[-1].time < at(run, 36)  # so no energy is booked after it
    assert [event.kind for event in outcome.monitor.notice_silence(*KEY, 600)] == ["no_data"]


def test_a_balcony_with_no_sensor_is_quiet_under_zero_export_and_finds_a_weak_input():
    run, chance = plant(days=4, step=120), random.Random(1)

    def readings():
        rig = Rig('preset = "opendtu"', start=run.start)
        for reading in run.readings():
            rig.received, rig.time = rig.received + reading.time - rig.time, reading.time
            volts, amps = reading.values["v_dc"] / 9, reading.values["i_dc"]
            weakness = 0.6 if reading.time >= at(run, 83) else 1.0
            limit = chance.choice([80, 150, 300, 450]) if at(run, 57) <= reading.time < at(run, 72) else 800
            if volts * amps > 1:
                most = limit / 0.95 / 2 / volts
                inputs = [
                    (volts, min(amps * gain, most)) for gain in (1, weakness * chance.gauss(0.97, 0.004))
                ]
                rig.send(feeds.opendtu("1141", reading.time, inputs, limit=limit), apart=0)
            yield from rig.readings()

    outcome = watch(readings())
    assert "limited" in outcome.states(at(run, 57), at(run, 72))
    faults = {(event.string, event.kind, event.raised) for event in outcome.news if event.severity == "fault"}
    [(string, kind, raised)] = faults
    assert (string, kind) == ("1141-2", "current_loss")
    assert at(run, 83) <= raised < at(run, 84)
