"""Every kind of fault, mixed at random: each day equals the replay's or is flagged `gap`.

Five seeds of 64 faults each. `-s` shows the counts.
"""

import random
from collections import Counter

import pytest

from tests.servers import wait_for
from tests.service.faults import KINDS, Deployment
from tests.service.market import by_session, chunks, market_rows, replayed

MAY_LOSE_TICKS = [
    *("session_forgotten", "queue_overflowed", "topic_changed", "client_id_shared"),
    "redis_emptied_while_down",
]
LOSE_NOTHING = [
    *["service_killed"] * 8,
    *("service_restarted", "service_frozen_beside_a_standby", "sparse_payload_and_a_kill"),
    *["redis_killed", "broker_restarted", "command_forbidden", "record_damaged"] * 4,
    *["connections_cut", "wild_stamps"] * 6,
    *["worker_killed", "huge_message", "crowded_stamp", "redis_failed_over", "redis_emptied"] * 2,
    *["open_session_backfilled", "day_replaced"] * 4,
    *["worker_frozen"] * 2,
]


def figures(daily):
    measures = {name: v for name, v in daily["measures"].items() if name != "abs_return"}
    return [daily[name] for name in ("ticks", "open", "high", "low", "close")], measures


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", range(5))
def test_no_day_is_wrong_without_a_flag_and_no_message_comes_twice(tmp_path, seed):
    chance, faults = random.Random(seed), MAY_LOSE_TICKS + LOSE_NOTHING
    chance.shuffle(faults)
    rows = market_rows(symbols=4, days=len(faults) // 2 + 2, ticks_per_day=200, ids=True, seed=seed)
    *sessions, calm, last = by_session(rows)
    stream = [row for session in sessions for row in session]
    parts = chunks(stream, -(-len(stream) // len(faults)))
    expected = {day["id"]: day for day in replayed(rows[: -len(last)])["daily"]}
    closing = {name.replace("daily", "forecast") for name in list(expected)[-1:]}

    at_risk = set()
    with Deployment(tmp_path, chance) as deployment:
        for number, (fault, part) in enumerate(zip(faults, parts, strict=True)):
            deployment.service.wait_until_ready()
            getattr(deployment, fault)(part)
            if fault in MAY_LOSE_TICKS:
                at_risk |= set(range(number // 2 - 1, number // 2 + 2))
        deployment.settle()
        deployment.send(calm + last[:400])
        wait_for(lambda: closing <= {m["id"] for m in deployment.messages("forecast")})
        deployment.settle()
        published = {kind: deployment.messages(kind) for kind in KINDS}

    ids = Counter(message["id"] for messages in published.values() for message in messages)
    days = [day for day in published["daily"] if day["id"] in expected]
    flagged = [day for day in days if "gap" in day["flags"]]
    differing = [day for day in days if figures(day) != figures(expected[day["id"]])]
    print(
        f"\n{len(faults)} faults, {ids.total():,} messages, {ids.total() - len(ids)} twice; "
        f"{len(days)} of {len(expected)} days published, {len(days) - len(differing)} equal, "
        f"{len(flagged)} flagged gap, {len(differing)} differing"
    )
    # An emptied Redis takes the open session with it, and those that a frozen worker held back.
    dates = sorted({day["session"] for day in expected.values()})
    absent = {dates.index(expected[name]["session"]) for name in expected.keys() - ids}
    erased = faults.index("redis_emptied_while_down") // 2
    assert absent <= set(range(erased - 3, erased + 1))
    assert [name for name, count in ids.items() if count > 1] == []
    assert [day["id"] for day in differing if day not in flagged] == []
    assert len(days) >= 0.9 * len(expected)
    assert len(flagged) <= 4 * len(at_risk)
