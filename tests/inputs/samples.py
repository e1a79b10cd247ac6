"""Small simulated inputs, and plain views of what is read from them."""

from datetime import UTC, datetime, timedelta

import numpy as np

import streamer
from streamer.config import Config
from streamer.sources.files import read
from streamer.ticks import Labels

OPEN = datetime(2024, 3, 11, 13, 30, tzinfo=UTC)
OPEN_NS = 1_710_163_800 * 10**9
HEADER = "time,symbol,price"


def day(offset=0, symbol="AAA", count=120):
    """A session's (time, symbol, price), with two trades on every stamp."""
    random = np.random.default_rng([offset, *symbol.encode()])
    prices = np.round(100 * np.exp(np.cumsum(random.normal(0, 3e-4, count))), 2)
    step = timedelta(seconds=46_000 // count)
    start = OPEN + timedelta(days=offset)
    return [(start + at // 2 * step, symbol, float(price)) for at, price in enumerate(prices)]


def lines(ticks, spell=datetime.isoformat):
    return [f"{spell(time)},{symbol},{price}" for time, symbol, price in ticks]


def write(path, rows, header=HEADER):
    path.write_text("".join(f"{row}\n" for row in ([header] if header else []) + list(rows)))
    return path


def replayed(*paths, **settings):
    messages = streamer.replay(paths, clean=False, **settings)
    return [message for message in messages if message.kind == "daily"]


def cells(batches, *names):
    """The rows of some columns, with None for what is absent."""

    def values(batch, name):
        column = getattr(batch, name)
        if isinstance(column, Labels):
            return [column.names[code] if code >= 0 else None for code in column.codes]
        if column is None:
            return [0 if name in ("refused", "id_hash") else None] * len(batch)
        return [None if value != value else value for value in column.tolist()]

    rows = [row for b in batches for row in zip(*(values(b, n) for n in names), strict=True)]
    return [row[0] for row in rows] if len(names) == 1 else rows


def batches(*paths, sort=False, **settings):
    return list(read(paths, Config(**settings), sort=sort))


def ticks_in(*paths, **settings):
    return cells(batches(*paths, **settings), "time_ns", "symbol", "price")


def as_read(ticks):
    return [(round(time.timestamp()) * 10**9, symbol, price) for time, symbol, price in ticks]
