import pytest

from tests.daemon.plant import PHYSICS, day, energy_wh, into_the_outage, undisturbed, wait_taken
from tests.harness import pvedge, wait_for


def sites_of(daemon):
    return {sample.labels["site"] for sample in daemon.metrics() if sample.name == "pvedge_open_alarms"}


def test_two_daemons_share_a_broker_and_a_site_moves_between_them(client, start_daemon):
    a = start_daemon(PHYSICS + 'own_sites = ["farm", "barn"]', name="a")
    b = start_daemon(PHYSICS + 'own_sites = ["roof"]', name="b")
    first, rest = into_the_outage()
    others = day("barn")[:10], day("roof")[:10]
    client.send([*first, *others[0], *others[1]])
    wait_taken(a, first + others[0])
    wait_taken(b, others[1])
    assert (sites_of(a), sites_of(b)) == ({"farm", "barn"}, {"roof"})
    assert len(client.wait("pvedge/+/+/state", 350)) == 350
    alarm = client.wait("pvedge/farm/east/event")[0]

    # The steps of docs/scaling.md, while readings keep coming.
    b.stop()
    b.config_file.write_text(PHYSICS + 'own_sites = ["roof", "farm"]')
    b.start().stop()
    client.send(rest[:5])
    wait_taken(a, rest[:5])
    adopt = ["adopt", "farm", a.state_dir, "--config", b.config_file]
    assert "a running pvedge has it" in pvedge(*adopt, **b.environment).stderr
    a.stop()
    client.send(rest[5:10])
    done = pvedge(*adopt, **b.environment)
    assert done.returncode == 0, done.stderr
    a.config_file.write_text(PHYSICS + 'own_sites = ["barn"]')
    a.start()
    b.start()
    a.wait_metric("pvedge_rejected_total", 5, reason="not_own_site")
    a.wait_until(lambda: "Unsubscribed from farm" in a.log(), "it let go of the site")
    client.send([*rest[10:], *day("barn")[10:11]])

    wait_taken(b, rest)
    wait_taken(a, day("barn")[10:11])
    assert (sites_of(a), sites_of(b)) == ({"barn"}, {"roof", "farm"})
    assert a.metric("pvedge_rejected_total") == 5
    whole = undisturbed(first + rest).status("farm", "east").energy_wh
    assert energy_wh(b, site="farm") == pytest.approx(whole, rel=1e-12)
    ended = wait_for(lambda: [event for event in client.json("pvedge/farm/east/event") if event["end"]])
    assert ended[0]["id"] == alarm["id"]
