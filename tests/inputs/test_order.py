from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import Engine
from streamer.config import Config
from streamer.sources.files import OutOfOrder, reader, sorting
from tests.inputs.samples import OPEN, as_read, batches, day, lines, ticks_in, write


@pytest.fixture
def on_disk(monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 300)
    for name, size in {
        "MEMORY_BYTES": 1,
        "RUN_ROWS": 20,
        "PIECE_ROWS": 3,
        "PIECES_AT_ONCE": 2,
    }.items():
        monkeypatch.setattr(sorting, name, size)


def at_seconds(seconds, symbols="A"):
    return [
        (OPEN + timedelta(seconds=second), symbols[at % len(symbols)], at + 1.0)
        for at, second in enumerate(seconds)
    ]


@settings(max_examples=40)
@given(st.lists(st.integers(0, 12), max_size=250))
def test_the_sort_on_disk_is_pythons_stable_sort(tmp_path, on_disk, monkeypatch, seconds):
    monkeypatch.setattr(reader, "runs_backwards", lambda batch: False)
    ticks = at_seconds([5, *seconds], "ABC")
    found = ticks_in(write(tmp_path / "a.csv", lines(ticks)), sort=True)
    assert found == as_read(sorted(ticks, key=lambda tick: tick[0]))


def test_a_long_file_is_reversed_on_disk(tmp_path, on_disk):
    ticks = day(count=600)
    assert ticks_in(write(tmp_path / "a.csv", lines(ticks[::-1]))) == as_read(ticks)


@pytest.mark.parametrize(
    "seconds", [[0, 2, 1, 0, 3], [0, 1, 60, 2, 3, 4], [0, 1, 10**6, 2, 3, 4, 5]]
)
def test_jitter_and_a_lone_wild_stamp_are_passed_on_in_place(tmp_path, seconds):
    ticks = at_seconds(seconds)
    assert ticks_in(write(tmp_path / "a.csv", lines(ticks))) == as_read(ticks)


@pytest.mark.parametrize("seconds", [[0, 10, 11, 5, 12], [0, 60, 1, 61], [0, 1, 2, 10**6, 3, 4, 5]])
def test_other_steps_back_ask_for_a_sort(tmp_path, seconds):
    with pytest.raises(OutOfOrder):
        batches(write(tmp_path / "a.csv", lines(at_seconds(seconds))))


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 39), st.sampled_from([-9, -3, -1, 3, 9, 5000, 86_400])), max_size=3
    ),
    st.sampled_from([1, 4]),
)
def test_the_engine_finds_no_tick_late_in_a_file_that_passes(tmp_path, shifts, step):
    seconds = list(range(10, 10 + 40 * step, step))
    for at, shift in shifts:
        seconds[at] += shift
    try:
        found = batches(write(tmp_path / "a.csv", lines(at_seconds(seconds))))
    except OutOfOrder:
        assert seconds != sorted(seconds)
        return
    engine = Engine(Config(clean=False))
    for batch in found:
        engine.process(batch)
    engine.finish()
    assert "late" not in engine.dropped


def test_daily_rows_come_out_in_the_order_of_their_sessions(tmp_path, on_disk):
    rows = [f"2024-01-{1 + at * 7 % 30:02},A,{1 + at * 7 % 30}" for at in range(30)]
    path = write(tmp_path / "a.csv", rows, "session,symbol,close")
    with pytest.raises(OutOfOrder):
        batches(path)
    assert [row.close for batch in batches(path, sort=True) for row in batch] == [*range(1, 31)]
