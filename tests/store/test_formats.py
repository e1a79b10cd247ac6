"""Stored data opens in every later version, and what cannot be trusted is left alone."""

import asyncio

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer import Config, InputError
from streamer.sources.mqtt.receipts import Receipts
from streamer.store import codec
from streamer.store.archive import read_days
from streamer.store.connection import connect_async
from streamer.store.journal import Entry, Snapshot, Taken, pack_ticks, unpack_ticks
from streamer.store.ledger import Commit, FencedError, Ledger
from tests.engine.helpers import labels, ticks
from tests.servers import Service, streamer
from tests.service.market import SHORT_DAY, Publisher
from tests.store import keep_state

KEPT = sorted(keep_state.FOLDER.iterdir())
SNAPSHOT, JOURNAL = "vol:private:snapshot:mqtt:0", "vol:private:journal:mqtt:0"


def test_a_state_is_kept_of_every_format():
    assert len(KEPT) == codec.FORMAT


@pytest.mark.parametrize("path", KEPT, ids=lambda path: path.name)
def test_a_kept_state_opens_and_its_day_goes_on(tmp_path, broker, store, path):
    rest, expected = keep_state.load(store.client, path)
    assert store.client.llen(JOURNAL) > 0
    with Service(
        tmp_path / "service", mqtt=broker.url, redis=store.url, calendar=SHORT_DAY
    ) as service:
        service.wait_until_ready()
        with Publisher(broker) as publisher:
            publisher.send_all([rest])
        forecasts = store.wait_for("forecast", 2)
    assert [forecast["models"]["ewma"]["sessions"] for forecast in forecasts] == [3, 3]
    days = {day.id: day for day in read_days(Config(redis=store.url))}
    assert len(days) == len(expected) == 6
    for daily in expected:
        assert days[daily["id"]].ticks == daily["ticks"]
        assert days[daily["id"]].return_ == pytest.approx(daily["return"])
        assert days[daily["id"]].measures == pytest.approx(daily["measures"], rel=1e-9, abs=0)


DAMAGE = {
    "newer": (lambda client: client.set("vol:private:format", codec.FORMAT + 1), "from a newer"),
    "flipped": (lambda client: client.setrange(SNAPSHOT, 500, b"\x55\xaa"), "checksum is wrong"),
    "entry lost": (lambda client: client.rpop(JOURNAL), "journal is missing"),
    "wrong type": (lambda client: client.set(JOURNAL, "x"), "is damaged, or another program's"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_newer_or_damaged_data_is_refused_and_left_untouched(tmp_path, broker, store, damage):
    spoil, complaint = DAMAGE[damage]
    keep_state.load(store.client, KEPT[-1])
    spoil(store.client)
    before = keep_state.private_keys(store.client)
    with Service(tmp_path / "service", mqtt=broker.url, redis=store.url) as service:
        assert service.process.wait(120) == 2
    assert complaint in service.log.splitlines()[-1]
    assert "Traceback" not in service.log
    assert keep_state.private_keys(store.client) == before
    if damage == "newer":
        assert (
            "from a newer"
            in streamer("replay", "-", "--redis", store.url, input="", check=False).stderr
        )


STREAM = ticks(
    [1, 2],
    [1.0, np.nan],
    ["é", "B"],
    id_hash=np.array([0, 2**63], np.uint64),
    contract=labels(["x", "y"]),
)
RECORD = codec.pack(Entry(7, 8, [Taken(b"mark", pack_ticks(STREAM))]))


def test_ticks_come_back_from_the_journal_as_they_went_in():
    back = unpack_ticks(codec.unpack(RECORD, Entry, "It").events[0].ticks)
    assert repr(back) == repr(STREAM)


@given(st.integers(0, len(RECORD) - 1), st.integers(1, 255), st.booleans(), st.booleans())
def test_any_changed_or_missing_byte_is_noticed(place, change, cut, compressed):
    record = bytearray(
        codec.frame(msgspec.msgpack.encode(Entry(7, 8, [])), compress=True)
        if compressed
        else RECORD
    )
    place %= len(record)
    record[place] ^= change
    with pytest.raises(InputError):
        codec.unpack(bytes(record[:place] if cut else record), Entry, "It")


@given(st.binary(), st.sampled_from([Entry, Snapshot]), st.booleans())
def test_any_bytes_at_all_give_a_refusal_and_no_crash(body, kind, framed):
    with pytest.raises(InputError):
        codec.unpack(codec.frame(body) if framed else body, kind, "It")


def test_a_commit_that_is_retried_counts_once_and_one_that_is_fenced_not_at_all(store):
    async def main():
        config = Config(redis=store.url, lease=1)
        async with connect_async(config) as client:
            old, new = (Ledger(client, config, "mqtt", "0") for _ in range(2))
            assert await old.acquire() == (True, 0)
            assert await new.acquire() == (False, 0)
            commit = Commit(b"entry", [("daily", "A", b"{}")])
            await old.commit(commit)
            old.number -= 1  # as if the answer had been lost
            await old.commit(commit)
            while not (await new.acquire())[0]:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
            with pytest.raises(FencedError):
                await old.commit(commit)

    asyncio.run(main())
    assert (store.client.xlen("vol:log:daily"), store.client.llen(JOURNAL)) == (1, 1)


def test_receipts_survive_a_snapshot_and_are_forgotten_before_packet_ids_come_round():
    receipts = Receipts()
    receipts.add(Receipts.mark([(packet_id, 99) for packet_id in range(1, 65_536)]))
    for each in (receipts, Receipts(receipts.cursor())):
        assert each.has(65_535, 99) and each.has(40_000, 99)
        assert not each.has(65_535, 98) and not each.has(1, 99) and not each.has(20_000, 99)
