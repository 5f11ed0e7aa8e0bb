"""A string that is not judged says why. All data is simulated."""

from dataclasses import replace

import pytest

from pvedge.monitor.sight import REASONS
from tests.review.site import AC, DAY, DC, MILD, SEEDS, START, day, during, replayed, scaled, string


def states(samples):
    return {(it.state, it.reason) for it in samples}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("located", "others"), [(True, ""), (False, "b"), (False, "")])
def test_an_input_that_never_produced_is_named_once(located, others, seed):
    idle = scaled(string("a", days=6, step=900, fields=DC, seed=seed), lambda _: 0, lambda _: 0)[0]
    result = replayed(
        idle, *(string(it, days=6, step=900, fields=DC, seed=seed) for it in others), located=located
    )
    [notice] = result.events
    assert (notice.string, notice.cause, notice.severity) == ("a", "never_produced", "notice")
    assert day(notice.raised) < 2 and notice.end is None
    assert states(result.of("a", 4.4, 4.6)) == {("no_data", "never_produced")}
    assert result.monitor.status("home", "a").sight == "not judged: it has never produced"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("others", ["", "b"])
@pytest.mark.parametrize("located", [False, True])
def test_a_nameplate_is_no_sign_that_an_input_has_produced(located, others, seed):
    idle = scaled(string("a", days=4, step=900, fields=DC, seed=seed), lambda _: 0, lambda _: 0)[0]
    site = {"v_mp": 312, "i_mp": 8.47} | (MILD if located else {})
    working = (string(it, days=4, step=900, fields=DC, seed=seed) for it in others)
    [event] = replayed(idle, *working, sites={"home": site}).events
    assert (event.string, event.kind) == ("a", "outage" if located else "no_data")
    assert day(event.raised) < 2 and event.end is None


@pytest.mark.parametrize("seed", SEEDS)
def test_a_string_without_its_output_is_told_after_a_day_and_seen_again(seed):
    own = string("a", days=12, step=900, fields=DC, seed=seed)
    blind = [replace(it, values={"v_dc": it.values["v_dc"]}) if 6 < day(it.time) < 9 else it for it in own]
    assert replayed(blind[: 96 * 8]).monitor.status("home", "a").blind_for == "no_output_value"
    result = replayed(blind)
    [notice] = result.events
    assert (
        notice.cause == "not_judged" and "no current or power" in notice.message and 9 < day(notice.end) < 9.6
    )
    assert result.monitor.status("home", "a").blind_for is None


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("step", [900, 3600])
def test_night_means_that_the_sun_is_down(step, seed):
    own = scaled(string("a", days=16, step=step, seed=seed), during(12, 15, 0.0))[0]
    samples = replayed(own).samples
    assert "night" not in {it.state for it in samples if 0.3 < day(it.time) % 1 < 0.7}
    assert {it.state for it in samples if not 0.15 < day(it.time) % 1 < 0.85 and day(it.time) < 12} == {
        "night"
    }


@pytest.mark.parametrize("located", [False, True])
def test_a_polar_winter_is_named_and_is_no_event(located):
    north = {"latitude": 70.0, "longitude": 0.0}
    own = string("a", days=100, start=START + 170 * DAY, **north)
    result = replayed(own, sites={"home": north} if located else {})
    assert not result.faults and not [it for it in result.events if it.kind == "no_data"]
    assert states(result.samples[-48:]) == {("night", "polar_night")}
    assert "polar winter" in result.monitor.status("home", "a").sight


@pytest.mark.parametrize("seed", SEEDS)
def test_each_string_knows_its_reference_and_roughly_the_smallest_loss(seed):
    def status(*strings):
        result = replayed(*(string(name, site=site, days=14, fields=AC, seed=seed) for site, name in strings))
        assert not result.events and {it.reason for it in result.samples} <= {None, *REASONS}
        return result.monitor.status("home", "a")

    alone = status(("home", "a"))
    assert alone.smallest_loss == 0.3 and "its own clear days" in alone.sight
    paired = status(("home", "a"), ("home", "b"))
    assert paired.smallest_loss <= 0.15 and "the rest of its site" in paired.sight
    assert "nearby sites" in status(("home", "a"), ("next", "b")).sight
