import json
import os
import signal
from contextlib import closing

import psutil

from pvedge.readings import Reading
from pvedge.storage.directory import Store
from tests.daemon.plant import PHYSICS, wait_taken
from tests.harness import patched, wait_for


def test_sites_strings_and_payloads_past_the_limits_are_refused(client, start_daemon):
    daemon = start_daemon("[limits]\nsites = 2\nstrings = 3\npayload_bytes = 256")
    for topic in ("a/1/reading", "b/weather", "c/1/reading", "c/weather", "a/2/reading", "b/1/reading"):
        client.publish(f"pvedge/{topic}", {"poa_global": 1})
    client.wait("pvedge/+/+/state", 3)
    client.paho.unsubscribe("pvedge/#")
    process = psutil.Process(daemon.process.pid)
    before = process.memory_info().rss
    for n in range(5000):
        client.publish(f"pvedge/a/new{n}/reading", {"p_ac": 1}, qos=0, wait=False)
    client.publish("pvedge/a/1/reading", b'{"p_ac": 1}'.ljust(257))
    client.publish("pvedge/a/1/reading", bytes(40_000_000))
    client.publish("pvedge/a/1/reading", b'{"p_ac": 1}'.ljust(256))
    daemon.wait_metric("pvedge_readings_total", 4)
    assert daemon.metric("pvedge_strings") == 3
    for reason, count in (("too_many_sites", 2), ("too_many_strings", 5000), ("too_large", 2)):
        assert daemon.metric("pvedge_rejected_total", reason=reason) == count
    assert process.memory_info().rss - before < 10e6


def restart_with_a_clock_to_advance(daemon):
    """Returns a function that puts its monotonic clock on by just over half an hour."""
    later = daemon.folder / "later"
    clock = f"time.monotonic = lambda: monotonic() + 1900 * os.path.exists({str(later)!r})"
    daemon.stop()
    daemon.start(command=patched(clock))
    return later.touch


def assert_refused_until_it_expires(client, daemon, advance, reason, name):
    client.publish("pvedge/home/roof/reading", {"p_ac": 1})
    daemon.wait_metric("pvedge_rejected_total", 1, reason=reason)
    advance()
    daemon.wait_until(lambda: f"{name}: forgotten" in daemon.log(), f"{name} expired")
    client.publish("pvedge/home/roof/reading", {"p_ac": 1})
    client.wait("pvedge/home/roof/state")


def test_a_name_that_only_ever_sent_a_node_s_status_expires(client, start_daemon):
    daemon = start_daemon("[limits]\nstrings = 1")
    advance = restart_with_a_clock_to_advance(daemon)
    client.publish("pvedge/home/rofo/node/status", {"online": False})
    assert_refused_until_it_expires(client, daemon, advance, "too_many_strings", "home/rofo")


def test_a_site_that_only_ever_sent_weather_expires(client, start_daemon):
    daemon = start_daemon("[limits]\nsites = 2")
    for topic in ("hmoe/weather", "farm/weather", "farm/east/reading"):
        client.publish(f"pvedge/{topic}", {"poa_global": 1})
    client.wait("pvedge/farm/east/state")
    advance = restart_with_a_clock_to_advance(daemon)
    assert_refused_until_it_expires(client, daemon, advance, "too_many_sites", "hmoe")
    daemon.stop()
    with closing(Store(daemon.state_dir)) as store:
        assert list(store.cache.positions()) == [("farm", ""), ("farm", "east"), ("home", "roof")]


def all_at_once(daemon, send):
    """So that the outcome does not depend on which process is the faster."""
    os.kill(daemon.process.pid, signal.SIGSTOP)
    try:
        send()
    finally:
        os.kill(daemon.process.pid, signal.SIGCONT)


def backlog(count, string="noisy"):
    return [Reading("farm", string, 1_750_000_000 + n, {"p_ac": 1.0}) for n in range(count)]


def test_a_string_overtakes_anothers_backlog_and_none_of_that_is_lost(client, start_daemon):
    daemon = start_daemon(PHYSICS)
    all_at_once(daemon, lambda: client.send(backlog(8000) + backlog(1, "calm")))
    order = [sample["string"] for sample in client.wait("pvedge/+/+/state", 8001)]
    assert order.index("calm") < 4000


def test_a_flood_is_shed(client, start_daemon):
    daemon = start_daemon(PHYSICS)

    def send():
        for _ in range(8000):
            client.publish("pvedge/farm/noisy/reading", json.dumps({"p_ac": 1}), wait=False)
        client.send(backlog(1, "calm"))

    all_at_once(daemon, send)
    client.wait("pvedge/farm/calm/state")
    assert daemon.metric("pvedge_rejected_total", reason="too_fast") > 4000
    wait_for(lambda: daemon.metric("pvedge_readings_total") + daemon.metric("pvedge_rejected_total") == 8001)


def test_a_full_queue_sheds_qos_0_and_leaves_qos_1_at_the_broker(client, start_daemon):
    daemon = start_daemon(PHYSICS + "[limits]\nqueue = 100")
    all_at_once(daemon, lambda: client.send(backlog(2000, "calm")))
    wait_taken(daemon, backlog(2000, "calm"))
    assert daemon.metric("pvedge_readings_total") == 2000
    all_at_once(daemon, lambda: (client.send(backlog(2000), qos=0), client.send(backlog(2001, "calm")[-1:])))
    wait_for(lambda: daemon.metric("pvedge_readings_total") + daemon.metric("pvedge_rejected_total") == 4001)
    assert daemon.metric("pvedge_rejected_total", reason="queue_full") > 0
