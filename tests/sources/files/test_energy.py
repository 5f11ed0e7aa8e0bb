"""Energy in place of power."""

from itertools import accumulate

import pytest

from pvedge.monitor.clock import Clock
from pvedge.sources.counters import EnergyCounter
from tests.sources.files.conftest import MIDNIGHT, days, sun, table_of


def made_kwh(readings):
    clock = Clock()
    return sum(clock.advance(r.time) * r.values.get("p_ac", 0) for r in readings) / 3.6e6


def interval_kwh(step):
    return {time: 4 * sun(time) * step / 3600 for time in days(3, step)}


def lifetime(made):
    return {time: 12_000 + total for time, total in zip(made, accumulate(made.values()), strict=True)}


def daily(made):
    totals = lifetime(made)
    return {time: total - totals[time - time % 86_400] for time, total in totals.items()}


def written(kwh, title="Energy (kWh)", digits=4):
    return table_of(title, [(time, f"{value:.{digits}f}") for time, value in kwh.items()])


@pytest.mark.parametrize("step", [300, 900, 3600])
@pytest.mark.parametrize("form", [lifetime, daily, dict])
@pytest.mark.parametrize("direction", [1, -1])
def test_counters_and_intervals_give_the_power(read, form, step, direction):
    made = interval_kwh(step)
    read(written(dict(list(form(made).items())[::direction])))
    assert made_kwh(read.readings) == pytest.approx(sum(made.values()), rel=1e-3)
    bright = [reading for reading in read.readings if sun(reading.time)]
    assert [r.values["p_ac"] for r in bright] == pytest.approx([4000 * sun(r.time) for r in bright], abs=2)


@pytest.mark.parametrize("form", [lifetime, daily, dict])
def test_a_logger_that_sleeps_at_night(read, form):
    made = interval_kwh(3600)
    read(
        written({time: value for time, value in form(made).items() if sun(time) or time == MIDNIGHT + 21_600})
    )
    assert made_kwh(read.readings) == pytest.approx(sum(made.values()), rel=0.01)


@pytest.mark.parametrize("wrong", [[0], [0, 0, 0], [65_535], [11_999], [12_000 * 10, 12_000 * 10]])
def test_a_counters_glitch_adds_nothing(read, wrong):
    made = interval_kwh(300)
    read(written(lifetime(made) | {MIDNIGHT + 36_000 + 300 * n: value for n, value in enumerate(wrong)}))
    assert made_kwh(read.readings) == pytest.approx(sum(made.values()), rel=0.015)
    assert max(r.values.get("p_ac", 0) for r in read.readings) < 4100


def test_a_night_reboot_adds_only_the_difference():
    counter = EnergyCounter()
    assert [counter.power(3600 * n, wh) for n, wh in enumerate([22_000, 0, 22_100])] == [None, None, 50]
    assert counter.seconds == 7200


def test_a_replaced_inverter_counts_from_its_own_start(read):
    made = interval_kwh(300)
    totals, swap = lifetime(made), MIDNIGHT + 130_000 // 300 * 300
    read(written({time: total - (time >= swap) * (totals[swap] - 7) for time, total in totals.items()}))
    assert made_kwh(read.readings) == pytest.approx(sum(made.values()), rel=0.01)


def test_a_large_plants_first_rise_is_believed():
    counter = EnergyCounter()
    assert [counter.power(900 * n, 1e9 + 250_001 * n) for n in range(4)] == [None, None, 1_000_004, 1_000_004]


def test_a_short_gap_gets_its_mean_and_a_long_one_is_reported(read):
    made = interval_kwh(300)
    short, long = range(MIDNIGHT + 36_300, MIDNIGHT + 43_200), range(MIDNIGHT + 122_700, MIDNIGHT + 140_400)
    read(
        written(
            {time: total for time, total in lifetime(made).items() if time not in short and time not in long}
        )
    )
    lost = sum(kwh for time, kwh in made.items() if long.start <= time <= long.stop)
    assert made_kwh(read.readings) == pytest.approx(sum(made.values()) - lost, rel=1e-3)
    assert read.skipped == {"energy_in_gap": 1}
    assert len({r.values["p_ac"] for r in read.readings if int(r.time) in short}) == 1


def test_a_coarse_counter_does_not_flicker(read):
    made = interval_kwh(60)
    read(written(lifetime(made), digits=1))
    assert made_kwh(read.readings) == pytest.approx(sum(made.values()), abs=0.1)
    assert all(3400 < r.values["p_ac"] < 4400 for r in read.readings if sun(r.time) > 0.98)


def test_the_finest_counter_of_the_production_is_taken(read):
    totals = lifetime(made := interval_kwh(300))
    rows = [(time, round(totals[time]), f"{kwh:.3f}", time / 1e4) for time, kwh in daily(made).items()]
    read(table_of("E-Total (kWh),E-Today (kWh),Energy consumed (kWh)", rows))
    assert "p_ac = E-Today (kWh) (kWh on a counter)" in read.told


def test_energy_with_no_unit_asks_for_one(read):
    made = interval_kwh(900)
    text = written(lifetime(made), "Total yield")
    read(text, read.offered(text)[0])
    assert made_kwh(read.readings) == pytest.approx(sum(made.values()), rel=1e-3)


@pytest.mark.parametrize("flags", ["--map 'p_ac=X (Wh)'", "--map 'p_ac=X (Wh)*4'", "--map p_ac=#2:Wh"])
def test_energy_can_be_mapped(read, flags):
    text = table_of("X (Wh)", [(MIDNIGHT + 900 * n, wh) for n, wh in enumerate([100, 250, 200])])
    assert [values["p_ac"] for _, _, values in read(text, flags)] == [400, 1000, 800]


def test_the_kind_can_be_given(read):
    text = table_of("Energy (Wh)", [(MIDNIGHT + 900 * n, wh) for n, wh in enumerate([101, 252, 303])])
    assert [values["p_ac"] for _, _, values in read(text, "--map energy=interval")] == [404, 1008, 1212]


def test_each_inverter_in_rows_has_its_own_counter(read):
    made = interval_kwh(900)
    rows = [(time, name, kwh * n) for time, kwh in lifetime(made).items() for n, name in ((1, "a"), (2, "b"))]
    read(table_of("Serial number,Total yield (kWh)", rows))
    second = [reading for reading in read.readings if reading.string == "b"]
    assert made_kwh(second) == pytest.approx(2 * sum(made.values()), rel=1e-3)


def test_the_sum_of_the_inverters_is_no_further_string(read):
    rows = [(time, kwh, 2 * kwh, 3 * kwh) for time, kwh in interval_kwh(900).items()]
    read(table_of("Energy Barn (kWh),Energy Shed (kWh),Farm (kWh)", rows))
    assert {reading.string for reading in read.readings} == {"barn", "shed"}
