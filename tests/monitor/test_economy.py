"""What saves CPU and memory must not change what is found."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvedge.monitor.blocks import Blocks
from pvedge.monitor.expect.outputs import OUTPUTS_KEPT, Sibling
from pvedge.monitor.learn.schedule import LONGEST_REST_S, Schedule
from pvedge.monitor.learn.training import Learned
from pvedge.monitor.quantities import Output
from pvedge.sources.simulator import simulate
from tests.monitor.driver import KEY, plant, watch

ROW = st.tuples(st.integers(0, 86_400), st.integers(-2000, 2000))  # whole numbers this small are not rounded


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3), ROW | st.lists(ROW, max_size=3)), max_size=25))
def test_blocks_give_back_what_they_were_given(steps):
    blocks, plain = Blocks(2, time_column=0), dict.fromkeys(range(4), b"")
    for number, rows in steps:
        if isinstance(rows, tuple):
            plain[number] += np.array(rows, "<f4").tobytes()
            blocks.append(number, rows)
        else:
            plain[number] = np.array(rows, "<f4").tobytes()
            blocks.put(number, np.array(rows, "<f4"))
        assert {number: blocks.table(number).tobytes() for number in plain} == plain
        assert [blocks.length(number) for number in plain] == [len(rows) // 8 for rows in plain.values()]
        assert blocks.table(*plain).tobytes() == b"".join(plain.values())
        assert blocks.numbers() == [number for number in plain if plain[number]]
        assert blocks.rows == sum(map(len, plain.values())) // 8


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.binary(min_size=12, max_size=12), min_size=1, max_size=6))
def test_a_block_keeps_every_bit_of_stored_rows(rows):
    blocks = Blocks(3, time_column=0)
    blocks.load(1, b"".join(rows))  # as earlier releases stored them
    blocks.load(2, blocks.dump(1))
    assert blocks.table(1).tobytes() == blocks.table(2).tobytes() == b"".join(rows)


def test_a_stored_block_has_this_form():
    stored = b"rows" + struct.pack("<II", 2, 21) + b"\x01\x10\x00\xef\xff"  # deflate, not compressed
    stored += bytes.fromhex("0000 0000 8040 3f40 0000 0000 0080 4040")
    blocks = Blocks(2, time_column=0)
    blocks.load(7, stored)
    assert blocks.table(7).tolist() == [[1, 2], [3, 4]]


def test_a_copy_of_blocks_stays_as_they_were():
    blocks = Blocks(2, time_column=0)
    for number in (1, 2, 3):
        blocks.append(number, (number, 7))
    other = blocks.copy()
    blocks.put(1, np.empty(0))
    blocks.append(3, (0, 0))
    blocks.append(2, (0, 0))
    assert {n: other.table(n).tolist() for n in other.numbers()} == {n: [[n, 7]] for n in (1, 2, 3)}


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=100), st.floats(-5, 20))
def test_a_sibling_shows_its_output_of_late_at_any_time(gaps, before_s):
    sibling, times = Sibling(step=3.0), np.cumsum(gaps).tolist()
    for time in times:
        sibling.post(time, Output(time / 10, 300.0 + time if time % 2 else None))
        sibling.drop_before(time)
    asked = times[-1] - before_s
    nearest = min(reversed(times), key=lambda time: abs(time - asked))
    is_between = abs(nearest - asked) > 2 and times[0] < asked < times[-1]
    output = Output(
        pytest.approx((asked if is_between else nearest) / 10), 300.0 + nearest if nearest % 2 else None
    )
    assert sibling.at(asked) == (output if abs(nearest - asked) <= 0.95 * 3.0 else None)
    assert len(sibling.recent) <= 3 * 2 * OUTPUTS_KEPT


def test_runs_hold_every_reading_though_few_are_judged():
    learner = watch(simulate(from_h=8, hours=3, step=1, sky="clear")).monitor.string(*KEY).learner
    data = learner.window.extract().dataset()
    late = np.s_[:, -10:-1]
    assert (np.diff(data.time[late], axis=0) == 1).all()
    assert data.healthy[late].all()
    assert sum(run.healthy_s for run in learner.window.index.recent) == pytest.approx(3 * 3600, rel=0.02)


def test_training_rows_are_rounded_by_less_than_any_sensor_errs():
    readings = {reading.time: reading.values for reading in plant(days=0.6).readings()}
    data = watch(plant(days=0.6)).monitor.healthy_data(*KEY)
    for name in ("poa_global", "v_dc", "i_dc", "p_ac"):
        assert data[name] == pytest.approx([readings[time][name] for time in data["time"]], rel=2.5e-4)


def test_rests_grow_with_the_model_s_age_up_to_a_limit():
    half_day = 6 * 3600
    turns = [
        n for n in range(1, 200) if Schedule(healthy_s=n * half_day, trained_s=(n - 1) * half_day).has_turn(0)
    ]
    rests = np.diff(turns) * half_day
    assert turns[:3] == [1, 2, 3]
    assert rests[-5:] == pytest.approx(LONGEST_REST_S, abs=half_day)


@pytest.mark.parametrize(
    ("records", "resting"),
    [
        ({"gru": 1.0, "lstm": 1.05, "narx": 0.99}, ("gru", "lstm", "narx")),
        ({"gru": 0.9, "lstm": 0.8}, ("gru", "narx")),
    ],
)
def test_only_a_network_that_leads_is_trained_at_every_turn(records, resting):
    learner = watch(plant(days=0.5)).monitor.string(*KEY).learner
    learner.serve(Learned(learner.learned.model, records=records))
    age_s = 10.1 * LONGEST_REST_S
    learner.state.schedule = Schedule(healthy_s=age_s + 6 * 3600, trained_s=age_s, due="window")
    assert learner.job().resting == resting
