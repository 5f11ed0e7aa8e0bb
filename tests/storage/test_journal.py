import random

import pytest

from pvedge.readings import FIELDS, VALID_RANGE, Reading
from pvedge.storage.journal import Damaged, Journal, read_journal


def any_readings(count):
    chance = random.Random(1)
    for _ in range(count):
        values = {
            f: round(chance.uniform(*VALID_RANGE[f]), 4) for f in chance.sample(FIELDS, chance.randrange(4))
        }
        time = round(chance.uniform(1e9, 2e9) * 1e6) / 1e6
        names = chance.choice([("a", ""), ('ä"', "../b")])
        yield Reading(*names, time, values, chance.choice([(), ("v_dc",)]), -3600), chance.random() < 0.1


def written(tmp_path, records, flush_every=1):
    journal = Journal(tmp_path, 7)
    for count, record in enumerate(records):
        journal.append(*record)
        if count % flush_every == 0:
            journal.flush()
    journal.flush()
    journal.close()
    return tmp_path / "7.journal"


@pytest.mark.parametrize("flush_every", [1, 100_000])
def test_readings_come_back_exactly(tmp_path, flush_every):
    records = list(any_readings(5000))
    assert list(read_journal(written(tmp_path, records, flush_every))) == records


@pytest.mark.parametrize("filler", [b"", bytes(500)], ids=["cut", "zeroed"])
def test_a_power_cut_at_any_byte_leaves_what_came_before(tmp_path, filler):
    records = list(any_readings(5))
    path = written(tmp_path, records)
    whole, counts = path.read_bytes(), []
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length] + filler)
        read = list(read_journal(path))
        assert read == records[: len(read)]
        counts.append(len(read))
    assert counts == sorted(counts)
    assert set(counts) == set(range(6))


@pytest.mark.parametrize("at", [3, 60])
def test_a_changed_byte_is_noticed(tmp_path, at):
    path = written(tmp_path, any_readings(20))
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)
    with pytest.raises(Damaged):
        list(read_journal(path))
