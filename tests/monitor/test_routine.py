"""Readings that are not judged must get the same expectation, and delay no alarm. All are simulated."""

from functools import cache

import numpy as np
import pytest

from pvedge.monitor import Monitor
from pvedge.monitor.detect.detector import Detector
from pvedge.monitor.routine import Routine
from pvedge.monitor.settings import MonitorSettings
from pvedge.sources.simulator import Fault, Plant, simulate
from pvedge.sources.simulator.stream import stream
from pvedge.storage.snapshot import changed_parts, restore
from tests.monitor.driver import KEY, Outcome, watch

NOON_H = 3 * 24 + 12
WITH_SIBLINGS, WITH_GHI = ("v_dc", "i_dc"), ("ghi", "v_dc", "i_dc")
PLANE = {"latitude": Plant().latitude, "longitude": Plant().longitude, "tilt": 30, "azimuth": 180}


@pytest.fixture
def judged(monkeypatch):
    """The times of the readings that the detector has seen."""
    times, examine = [], Detector.examine
    monkeypatch.setattr(Detector, "examine", lambda *args: times.append(args[1].time) or examine(*args))
    return times


def judge_all(monkeypatch, judged):
    monkeypatch.setattr(Routine, "takes", lambda *_: False)
    judged.clear()


def site(fields, hours, step, from_h=0, sky="broken", **faults):
    names = "a" if "ghi" in fields else "abc"
    start = simulate().start + from_h * 3600
    faults = {name: faults.get(name, ()) for name in names}
    return list(stream(Plant(), "site", faults, hours, step, start=start, sky=sky, fields=fields))


def new_monitor():
    return Monitor(MonitorSettings(sites={"site": PLANE}))


@cache
def stored_at_noon(fields):
    monitor = new_monitor()
    Outcome(monitor).feed(monitor.in_rounds(site(fields, NOON_H, 300)))
    return {key: changed_parts(monitor, key) for key in monitor.strings()}


def from_noon(fields, readings):
    monitor = new_monitor()
    for key, parts in stored_at_noon(fields).items():
        restore(monitor, key, {name: data for name, data in parts.items() if data})
    return Outcome(monitor).feed(monitor.in_rounds(readings))


@pytest.mark.parametrize(("fields", "most_judged"), [(WITH_SIBLINGS, 0.5), (WITH_GHI, 0.75)])
def test_without_a_model_the_expectation_follows_the_light_between_judged_readings(
    monkeypatch, judged, fields, most_judged
):
    readings = site(fields, 0.25, 1, NOON_H)
    stored_at_noon(fields)
    judged.clear()
    some, count = from_noon(fields, readings), len(judged)
    judge_all(monkeypatch, judged)
    every = from_noon(fields, readings)
    assert count < most_judged * len(judged)
    assert [(s.state, s.model, list(s.values)) for s in some.samples] == [
        (s.state, s.model, list(s.values)) for s in every.samples
    ]
    for name, share in (("i_dc_expected", 0.01), ("p_dc_expected", 0.02), ("v_dc_expected", 0.01)):
        assert some.column(name) == pytest.approx(every.column(name), rel=share)
    assert np.ptp(every.column("i_dc_expected")) > 2  # the light did change


@pytest.mark.parametrize("kind", ["outage", "covered", "shorted_modules"])
def test_a_fault_among_siblings_is_raised_as_soon_as_if_every_reading_were_judged(monkeypatch, judged, kind):
    readings = site(WITH_SIBLINGS, 0.2, 1, NOON_H, "clear", b=[Fault(kind, 0.15 + 3 / 3600)])
    (fault,) = from_noon(WITH_SIBLINGS, readings).faults
    judge_all(monkeypatch, judged)
    (wanted,) = from_noon(WITH_SIBLINGS, readings).faults
    assert (fault.string, fault.kind) == ("b", wanted.kind)
    assert (fault.start, fault.raised) == (wanted.start, wanted.raised)


def test_a_sibling_that_falls_silent_does_not_lower_the_expectation():
    readings = site(WITH_SIBLINGS, 0.1, 1, NOON_H, "clear", c=[Fault("dropout", 0.05 + 2 / 3600)])
    samples = [s for s in from_noon(WITH_SIBLINGS, readings).samples if s.string != "c"]
    expected = np.array([sample.values["i_dc_expected"] for sample in samples])
    assert np.ptp(expected) < 0.05 * expected.mean()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["outage", "covered", "shorted_modules"])
def test_a_fault_with_a_sensor_is_raised_as_soon_as_if_every_reading_were_judged(monkeypatch, judged, kind):
    onset_h = 10 + 3 / 3600
    readings = list(
        simulate(from_h=7, hours=3.2, step=1, sky="clear", faults=[Fault(kind, onset_h)]).readings()
    )
    some, count = watch(readings), len(judged)
    judge_all(monkeypatch, judged)
    every = watch(readings)
    (fault,), (wanted,) = some.faults, every.faults
    assert (fault.kind, fault.start, fault.raised) == (wanted.kind, wanted.start, wanted.raised)
    healthy_s, all_healthy_s = (
        o.monitor.string(*KEY).state.learning.schedule.healthy_s for o in (some, every)
    )
    assert healthy_s == pytest.approx(all_healthy_s, rel=0.02)
    assert count < 0.6 * len(judged)
    assert np.isfinite(some.column("i_dc_expected")[1000:]).all()


@pytest.mark.parametrize("second", range(5))
def test_the_reading_after_a_relearn_is_judged(second):
    readings = site(WITH_SIBLINGS, 0.02, 1, NOON_H, "clear")
    split = 3 * (60 + second)
    outcome = from_noon(WITH_SIBLINGS, readings[:split])
    outcome.monitor.relearn("site", "a")
    outcome.feed(outcome.monitor.in_rounds(readings[split : split + 3]))
    assert [sample.state for sample in outcome.samples[-6:]] == ["ok", "ok", "ok", "learning", "ok", "ok"]
