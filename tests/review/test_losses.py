"""What the review finds, how it names and costs it, and what it leaves alone. All is simulated."""

import pytest

from pvedge.causes import REVIEWED
from pvedge.review.verdict import Verdict, apply
from pvedge.sources.simulator import Fault
from tests.monitor.driver import watch
from tests.review.site import (
    AC,
    DAY,
    DC,
    SEEDS,
    START,
    cost,
    day,
    during,
    events,
    faults,
    incidents,
    merged,
    scaled,
    string,
)

pytestmark = pytest.mark.parametrize("seed", SEEDS)


@pytest.mark.parametrize("located", [True, False])
def test_a_healthy_string_alone_is_silent(seed, located):
    assert faults(string("a", days=120, seed=seed), located=located) == []


@pytest.mark.parametrize(("step", "located"), [(3600, True), (3600, False), (900, True)])
def test_a_lone_string_that_loses_a_third_is_found_sized_and_costed(seed, step, located):
    readings, lost_wh = scaled(string("a", days=65, step=step, seed=seed), during(35, 55, 0.67))
    [event] = faults(readings, located=located)
    assert (event.kind, event.cause) == ("power_loss", "lasting_low_power")
    assert 35 < day(event.raised) < 42
    assert day(event.start) == pytest.approx(35, abs=4)
    assert 54.5 < day(event.end) < 60 and event.is_recovered
    assert event.size == pytest.approx(0.33, abs=0.06)
    assert event.lost_wh == pytest.approx(lost_wh, rel=0.25)


def test_a_stop_at_hourly_steps_is_an_outage_that_day(seed):
    found = faults(scaled(string("a", seed=seed), during(35, 38, 0.0))[0])
    assert {event.kind for event in found} == {"outage"} and len(incidents(found)) == 1
    assert 35 < day(found[0].raised) < 35.8
    assert 38 <= day(found[-1].end) < 39


def test_the_baseline_is_held_for_as_long_as_a_loss_lasts(seed):
    readings, lost_wh = scaled(string("a", days=150, seed=seed), during(35, 140, 0.6))
    [event] = faults(readings)
    assert 139.5 < day(event.end) < 145
    assert event.lost_wh == pytest.approx(lost_wh, rel=0.2)


@pytest.mark.parametrize(
    ("change", "kind"),
    [({"current": during(30, 99, 0.9)}, "current_loss"), ({"voltage": during(30, 99, 0.96)}, "voltage_loss")],
)
def test_a_small_loss_beside_a_sibling_is_one_incident(seed, change, kind):
    readings, lost_wh = scaled(string("a", fields=DC, seed=seed), **change)
    found = faults(readings, string("b", fields=DC, seed=seed, azimuth=190))
    assert {(event.string, event.kind) for event in found} == {("a", kind)} and len(incidents(found)) == 1
    assert 30 < day(found[0].raised) < 38 and found[-1].end is None
    assert day(found[0].start) == pytest.approx(30, abs=1.5)
    assert cost(found) == pytest.approx(lost_wh, rel=0.25)


def test_a_creeping_loss_becomes_a_fault(seed):
    readings, lost_wh = scaled(string("a", days=90, seed=seed), lambda day: min(1, 1 - (day - 40) * 0.006))
    [event] = faults(readings, string("b", days=90, seed=seed))
    assert (event.string, event.cause) == ("a", "creeping_loss")
    assert 45 < day(event.raised) < 80
    assert event.lost_wh == pytest.approx(lost_wh, rel=0.3)


def test_a_storm_during_a_loss_is_no_outage(seed):
    def left(day):
        return 1.0 if day < 30 else 0.005 if 42.3 < day < 42.8 else 0.5

    [event] = faults(scaled(string("a", seed=seed), left)[0])
    assert (event.kind, event.end) == ("power_loss", None) and day(event.raised) < 42


def test_a_string_that_dies_during_a_loss_has_an_outage_and_no_energy_is_booked_twice(seed):
    readings, lost_wh = scaled(string("a", days=49, seed=seed), lambda day: (day < 45) / (1 + (day > 25)))
    loss, outage = faults(readings)
    assert (loss.kind, outage.kind, outage.incident) == ("power_loss", "outage", loss.incident)
    assert 45 < day(outage.raised) < 47 and not loss.is_recovered
    assert cost([loss, outage]) == pytest.approx(lost_wh, rel=0.15)
    at_once = faults([it for it in readings if it.time <= outage.raised])
    assert cost(at_once) < cost([loss, outage])


def test_a_halving_during_a_small_loss_is_an_event_of_its_own(seed):
    own, other = (string(name, step=900, days=46, seed=seed, cloud_delay_s=0) for name in "ab")
    readings, lost_wh = scaled(own, lambda day: 1 if day < 22 else 0.93 if day < 38.5 else 0.45)
    small, large = found = faults(readings, other)
    assert day(small.raised) < 38 and (small.end, small.is_recovered) == (large.raised, False)
    assert 38.5 < day(large.raised) < 40 and large.end is None
    assert large.size == pytest.approx(0.55, abs=0.08)
    assert cost(found) == pytest.approx(lost_wh, rel=0.15)


def test_a_slow_loss_that_comes_to_matter_ends_as_its_fault_is_raised(seed):
    own = string("a", days=70, fields=("poa_global", "temp_module", "p_ac"), seed=seed)
    notice, fault = events(scaled(own, lambda day: min(1, 1 - (day - 25) * 0.004))[0])
    assert (notice.kind, fault.cause) == ("slow_loss", "creeping_loss")
    assert (notice.end, notice.is_recovered) == (fault.raised, False)


def test_a_loss_that_both_strings_share_is_one_incident_within_days(seed):
    found = faults(
        *(scaled(string(it, days=24, fields=DC, seed=seed), during(14, 99, 0.5))[0] for it in "ab")
    )
    assert {event.string for event in found} == {"a", "b"} and len(incidents(found)) == 1
    assert 14 < day(found[0].raised) < 22


def test_what_the_detector_has_told_is_not_told_or_costed_again(seed):
    readings, lost_wh = scaled(string("a", step=300, days=30, fields=DC, seed=seed), during(15.5, 25.5, 0.5))
    [event] = faults(readings, string("b", step=300, days=30, fields=DC, seed=seed))
    assert event.cause == "low_current"
    assert event.lost_wh == pytest.approx(lost_wh, rel=0.1)


def test_a_record_cut_short_gives_the_same_alarms_up_to_the_cut(seed):
    own = scaled(
        string("a", days=70, seed=seed), lambda day: during(25, 36, 0.88)(day) * during(50, 62, 0.7)(day)
    )[0]
    strings = own, string("b", days=70, seed=seed), string("c", site="next", days=70, seed=seed)
    whole = faults(*strings)
    reviewed = [event for event in whole if event.cause in REVIEWED]
    assert reviewed
    for cut in (reviewed[0].raised - 1, reviewed[0].raised, START + 45 * DAY, START + 55.3 * DAY):
        short = faults(*([it for it in readings if it.time <= cut] for readings in strings))
        assert [(it.id, it.start, it.raised, it.kind, it.incident) for it in short] == [
            (it.id, it.start, it.raised, it.kind, it.incident) for it in whole if it.raised <= cut
        ]


def test_a_cover_on_three_days_of_a_fortnight_is_found_each_time(seed):
    def covered(day):
        return 0.5 if int(day) in (15, 20, 26) and 11 / 24 <= day % 1 < 13 / 24 else 1.0

    own, other = (string(name, step=300, days=28, fields=DC, seed=seed, cloud_delay_s=0) for name in "ab")
    sunny = {n for n in (15, 20, 26) if own[n * 288 + 144].values["i_dc"] > 3}
    found = faults(scaled(own, covered)[0], other)
    assert sunny and {event.string for event in found} == {"a"}
    for n in sunny:
        assert any(day(it.raised) < n + 13 / 24 and (it.end is None or day(it.end) > n + 0.5) for it in found)


def test_a_stalled_tracker_is_one_incident_with_its_cost(seed):
    free = string("a", step=300, days=28, seed=seed)
    readings, lost_wh = scaled(
        free, lambda day: 1 if day < 14 else min(1, max(0.2, 1 - 3.2 * (day % 1 - 0.45)))
    )
    found = faults(readings, *(string(name, step=300, days=28, seed=seed) for name in "bc"))
    assert {event.string for event in found} == {"a"} and len(incidents(found)) == 1
    assert cost(found) == pytest.approx(lost_wh, rel=0.25)


def test_late_starts_are_one_incident_that_names_them(seed):
    def wet(day):
        return float(day < 25 or int(day) % 5 == 3 or day % 1 > 10.5 / 24)

    found = faults(scaled(string("a", step=900, days=38, seed=seed), wet)[0])
    assert len(incidents(found)) == 1
    assert any(it.cause == "late_starts" and "insulation" in it.message for it in found)


def test_a_full_battery_does_not_explain_a_string_that_dies_beside_a_free_one(seed):
    own, other = (string(name, step=300, days=16, fields=DC, seed=seed) for name in "ab")
    first = next(n for n in range(10, 14) if min(it.values["i_dc"] for it in own[n * 288 + 144 :][:12]) > 6)
    own, lost_wh = scaled(own, during(first + 0.5, 99, 0.0))
    for reading in (*own, *other):
        reading.values["battery_soc"] = 100.0 if reading.time % DAY > 10 * 3600 else 60.0
    [event] = faults(own, other)
    assert (event.string, event.kind) == ("a", "outage") and day(event.raised) < first + 0.55
    assert event.lost_wh == pytest.approx(lost_wh, rel=0.1)


def test_a_tracker_on_the_wrong_peak_is_named(seed):
    own, other = (string(name, step=300, days=18, fields=DC, seed=seed) for name in "ab")
    found = events(scaled(own, during(12, 99, 0.35), during(12, 99, 1.1))[0], other)
    assert {event.cause for event in found if event.severity == "fault"} == {"wrong_peak"}
    assert len(found) <= 4


@pytest.mark.parametrize(
    ("fields", "design", "harmless"),
    [
        (AC, {}, [Fault("curtailment", 30 * 24, 20 * 24, 0.6)]),
        ((*AC, "battery_soc"), {"export_limit": 0, "battery_wh": 5000}, []),
        (DC, {"export_limit": 800}, []),
    ],
)
def test_limits_and_a_full_battery_are_no_faults(seed, fields, design, harmless):
    assert faults(string("a", *harmless, step=900, fields=fields, seed=seed, **design)) == []


def test_snow_that_leaves_one_roof_before_another_is_no_fault(seed):
    winter = {"start": START + 260 * DAY, "days": 40, "step": 900, "seed": seed}
    roofs = (
        string(name, Fault("snow", 30 * 24, hours, 0.98), **winter) for name, hours in (("a", 58), ("b", 62))
    )
    assert faults(*roofs) == []


@pytest.mark.parametrize(("onset_h", "is_dismissed"), [(0, True), (12, False)], ids=["unseen", "a step"])
def test_a_review_that_is_sure_of_health_overrules_only_an_old_loss_that_was_no_step(
    seed, onset_h, is_dismissed
):
    sunny = {"days": 19, "step": 300, "fields": DC, "seed": seed, "cloud_delay_s": 0, "sky": "clear"}
    own = scaled(string("a", **sunny), during(10 + onset_h / 24, 99, 0.7))[0]
    outcome, readings = watch(), merged(own, string("b", **sunny))
    for first, last, wanted in ((0, 14, False), (14, 19, is_dismissed)):
        outcome.feed(outcome.monitor.in_rounds(it for it in readings if first <= day(it.time) < last))
        assert outcome.monitor.open_events("home", "a")
        ended = apply(Verdict(0, is_healthy=True), outcome.monitor.string("home", "a"))
        assert [(it.end is not None, it.is_recovered) for it in ended] == [(True, False)] * wanted


def test_a_stop_that_outstays_snow_is_an_outage(seed):
    found = faults(
        string("a", Fault("outage", 30 * 24), start=START + 260 * DAY, days=48, step=900, seed=seed)
    )
    assert [(event.kind, event.end) for event in found] == [("outage", None)]


def test_standby_power_in_the_first_night_is_no_battery(seed):
    readings = string("a", days=5, step=900, seed=seed, parallel=20)
    for n, reading in enumerate(readings):
        reading.values["p_ac"] = max(reading.values["p_ac"], 30.0 + n % 3)
    assert faults(readings) == faults(readings, located=False) == []


def test_roofs_of_different_tilts_drift_apart_through_autumn_with_no_fault(seed):
    autumn = {"start": START + 120 * DAY, "days": 130, "seed": seed}
    assert faults(string("a", tilt=10, **autumn), string("b", tilt=35, **autumn)) == []
