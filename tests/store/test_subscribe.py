import asyncio
import signal
import warnings

import pytest

import streamer
from streamer.messages import encode
from tests.engine.helpers import of_kind, run, session, ticks

MESSAGES = of_kind("intraday", run(ticks(*session())))


def add(store, messages, cap=1000):
    for message in messages:
        store.client.xadd(
            "vol:log:intraday", {"json": encode(message)}, maxlen=cap, approximate=False
        )


async def take(stream, count):
    return [await asyncio.wait_for(anext(stream), 30) for _ in range(count)]


def test_a_subscriber_gets_typed_new_messages_once_across_a_restart_of_redis(store):
    async def main():
        add(store, MESSAGES[:5])
        stream = streamer.subscribe(store.url, "intraday")
        reading = asyncio.create_task(take(stream, 10))
        while not store.client.info("clients")["blocked_clients"]:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        add(store, MESSAGES[5:10])
        await asyncio.to_thread(store.restart, signal.SIGKILL)
        add(store, MESSAGES[10:15])
        return await reading

    with warnings.catch_warnings(action="error", category=streamer.TrimmedWarning):
        assert asyncio.run(main()) == MESSAGES[5:15]


@pytest.mark.parametrize(("added", "lost"), [(10, 0), (17, 7)])
def test_a_subscriber_says_how_many_messages_were_trimmed_before_it_read_them(store, added, lost):
    async def main():
        add(store, MESSAGES[:20], cap=10)
        stream = streamer.subscribe(store.url, from_start=True)
        assert await take(stream, 10) == MESSAGES[10:20]
        add(store, MESSAGES[20 : 20 + added], cap=10)
        assert await take(stream, 10) == MESSAGES[20 + lost : 30 + lost]

    with warnings.catch_warnings(record=True, action="always") as caught:
        asyncio.run(main())
    said = [str(w.message).split()[0] for w in caught if w.category is streamer.TrimmedWarning]
    assert said == ([str(lost)] if lost else [])


def test_an_unknown_kind_is_refused(store):
    with pytest.raises(streamer.InputError, match="Did you mean 'forecast'"):
        asyncio.run(take(streamer.subscribe(store.url, "forecasts"), 1))


def test_a_subscriber_can_be_cancelled_at_any_step(store):
    async def main():
        for steps in range(80):
            reading = asyncio.create_task(anext(streamer.subscribe(store.url)))
            for _ in range(steps):
                await asyncio.sleep(0)
            reading.cancel()
            await asyncio.wait([reading], timeout=3)
            assert reading.cancelled(), steps

    asyncio.run(main())
