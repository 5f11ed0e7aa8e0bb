import pytest

from pvedge.daemon.source_clock import SourceClock


def follow(moments):
    """For each (time, heard, stamped), `+` takes it, `!` takes it afresh, `-` refuses it."""
    clock, last, verdicts = SourceClock(), float("-inf"), ""
    for moment in moments:
        if clock.jumped(*moment):
            verdict = "!"
        elif moment[0] > last:
            verdict = "+"
        else:
            verdict = "!" if clock.stepped_back(*moment) else "-"
        if verdict != "-":
            clock.accepted(*moment)
            last = moment[0]
        verdicts += verdict
    return verdicts


def live(seconds, offset=10_000, has_device_time=True):
    return [(offset + second, second, has_device_time) for second in seconds]


@pytest.mark.parametrize("step", [-3 * 86_400, -30, 30, 3 * 86_400])
def test_the_gateways_clock_is_set(step):
    assert follow(live([0, 1], has_device_time=False) + live([2, 3], 10_000 + step, False)) == "++!+"


def test_a_devices_clock_is_set_back():
    assert follow(live(range(3)) + live(range(3, 15), 6400)) == "+++" + "-" * 10 + "!+"
    assert follow(live([0, 900]) + live([1800, 2700, 3600, 4500], 1000)) == "++--!+"


def test_a_devices_clock_is_set_forward():
    assert follow(live(range(5)) + live([5, 6], 10_060)) == "+++++!+"


def test_lost_readings_and_a_backlog_are_no_step():
    assert follow(live([0, 1, 2, 3, 4, 60, 61])) == "+" * 7
    backlog = [(10_000 + second, 200, True) for second in (5, 6, 7, 8, 9, 70, 71)]
    assert follow(live(range(5)) + backlog) == "+" * 12


def test_a_day_sent_twice_is_refused_however_long_that_takes():
    once = [(60 * n, n / 20, True) for n in range(1, 1000)]
    again = [(time, received + 50, True) for time, received, _ in once]
    assert follow(once + again) == "+" * 999 + "-" * 999


def test_a_stuck_clock_is_not_believed():
    assert follow([(5, received, True) for received in range(100)]) == "+" + "-" * 99


def test_one_reading_without_a_time_does_not_block_a_backlog():
    assert (
        follow([(100, 0, True), (9000, 0, False), (100, 0, True), (160, 0, True), (220, 0, True)]) == "++-!+"
    )
