import socket
from types import SimpleNamespace

import pytest

from pvedge.daemon import batching


@pytest.fixture
def wire(monkeypatch, cleanup):
    """`pause(idle_s)` gives the seconds slept, on a clock of our own. Bytes come meanwhile if `flowing`."""
    ours, theirs = map(cleanup.enter_context, socket.socketpair())
    wire, batcher = SimpleNamespace(now=0.0, flowing=True), batching.Batcher()

    def sleep(seconds):
        wire.now += seconds
        theirs.send(b"." * wire.flowing)

    def pause(idle_s):
        before = wire.now
        batcher.pause(ours, idle_s)
        return round(wire.now - before, 3)

    monkeypatch.setattr(batching, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: wire.now))
    wire.pause = pause
    return wire


def test_a_steady_stream_is_gathered_and_a_lone_message_is_not(wire):
    assert [wire.pause(idle_s) for idle_s in (0.001, 0.01, 0.2, 0.001)] == [0.012, 0.08, 0, 0.08]


def test_the_work_between_two_pauses_shortens_the_second(wire):
    wire.pause(0.001)
    wire.now += 0.05
    assert wire.pause(0.001) == 0.03
    wire.now += 0.2
    assert wire.pause(0.001) == 0.012


def test_a_sender_that_waits_for_each_answer_loses_one_pause_a_second(wire):
    wire.flowing = False
    assert [wire.pause(0.001) for _ in range(5)] == [0.012, 0.08, 0.08, 0, 0]
    wire.now += 1
    assert [wire.pause(0.001) for _ in range(2)] == [0.012, 0]


def test_a_stream_that_stalls_now_and_then_is_still_gathered(wire):
    wire.pause(0.001)
    for wire.flowing in [False, False, True] * 3:
        assert wire.pause(0.001) == 0.08
