"""Pausing a site or a string, by topic and by command."""

import math
import time
from zoneinfo import ZoneInfo

import pytest

from pvedge.cli import main
from pvedge.commands.control.pause import duration
from pvedge.sources.pauses import parse_pause
from pvedge.sources.payloads import Refusal
from tests.daemon.plant import EVENT, OUTAGE, PHYSICS, STATE, day, wait_taken
from tests.harness import http_get, pvedge

NOON = 1_748_779_200  # 1 June 2025, UTC


@pytest.mark.parametrize(
    ("payload", "until"),
    [
        (b"{}", math.inf),
        (b'{"until": null}', math.inf),
        (b'{"seconds": 60}', NOON + 60),
        (b'{"until": 1748782800}', NOON + 3600),
        (b'{"until": "2025-06-01T13:00Z"}', NOON + 3600),
        (b'{"until": "2025-06-01T15:00"}', NOON + 3600),
    ],
)
def test_the_end_of_a_pause(payload, until):
    assert parse_pause(payload, NOON, ZoneInfo("Europe/Berlin")) == until


@pytest.mark.parametrize(
    "payload",
    [
        *(b"2h", b"\xff", b"[]", b'{"untill": 1748782800}', b'{"until": "soon"}', b'{"until": 3600}'),
        *(b'{"until": "2025-06-01T15:00"}', b'{"until": "2925-06-01T15:00Z"}', b'{"seconds": -1}'),
        b'{"until": 1748782800, "seconds": 5}',
    ],
)
def test_what_is_not_understood_pauses_nothing(payload):
    with pytest.raises(Refusal):
        parse_pause(payload, NOON, None)


def test_the_command_s_times(capsys):
    assert [duration(text) for text in ("90min", "2h30m", "1.5 d")] == [5400, 9000, 129_600]
    with pytest.raises(SystemExit):
        main(["pause", "farm", "--for", "2"])
    assert main(["pause", "farm", "--until", "2020-01-01T00:00Z"]) == 2
    assert "has passed" in capsys.readouterr().err


def test_a_pause_outlives_a_kill_and_hides_an_outage_until_it_is_resumed(broker, client, start_daemon):
    daemon, port = start_daemon(PHYSICS), {"PVEDGE_MQTT__PORT": str(broker.port)}
    east, west = day(faults=[OUTAGE]), day(string="west")[:5]
    client.send(east[:290] + west)
    wait_taken(daemon, east[:290] + west)

    def paused():
        return [daemon.metric("pvedge_paused", string=name) for name in ("east", "west")]

    client.publish("pvedge/farm/pause", "2h")
    daemon.wait_metric("pvedge_rejected_total", 1, reason="bad_pause")
    assert paused() == [0, 0]
    assert pvedge("pause", "farm", **port).returncode == 0
    daemon.kill()
    daemon.start()
    assert paused() == [1, 1]
    assert "2 strings are paused until resumed" in http_get(daemon.http_port, "/", Accept="text/html")
    assert "paused: until resumed" in http_get(daemon.http_port, "/")

    # The daemon gets these at once, and the site's command must not overtake the readings.
    daemon.stop()
    client.send(east[290:330])
    client.publish("pvedge/farm/resume", "now")
    client.send(east[330:350])
    daemon.start()
    assert client.wait(EVENT)[0]["raised"] >= client.wait(STATE, 331)[330]["time"]
    assert {sample["state"] for sample in client.json(STATE)[290:330]} == {"limited"}

    assert pvedge("pause", "farm", "west", "--for", "1h", **port).returncode == 0
    assert paused() == [0, 1]
    client.publish("pvedge/farm/west/reading", {"time": time.time(), "p_ac": 0})
    assert pvedge("resume", "farm", "west", **port).returncode == 0
    assert paused() == [0, 0]
