"""Turns broker payloads into ticks, and ticks into payloads."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from streamer.config import Config
from streamer.ticks import Drop, Labels, Ticks


class Decoded(NamedTuple):
    ticks: Ticks
    refused: dict[Drop, int]


class Decoder:
    def __init__(self, config: Config) -> None:
        self.config = config

    def decode(self, messages: Sequence[tuple[str, bytes]]) -> Decoded:
        names: dict[str, int] = {}
        rows, bad = [], 0
        for topic, payload in messages:
            try:
                value = json.loads(payload)
                for tick in value if isinstance(value, list) else [value]:
                    time = tick["time"]
                    if isinstance(time, str):
                        time = round(datetime.fromisoformat(time).timestamp() * 1e6)
                    while 0 < time < 1e17:
                        time *= 1000
                    rows.append(
                        (
                            names.setdefault(tick.get("symbol", topic), len(names)),
                            int(time),
                            float(tick["price"]),
                        )
                    )
            except (ValueError, KeyError, TypeError):
                bad += 1
        codes, times, prices = zip(*rows, strict=True) if rows else ((), (), ())
        ticks = Ticks(
            Labels(list(names), np.array(codes, np.int32)),
            np.array(times, np.int64),
            np.array(prices, float),
        )
        return Decoded(ticks, {Drop.MALFORMED: bad} if bad else {})


def encode_json(ticks: Ticks) -> bytes:
    assert ticks.price is not None
    rows = zip(
        ticks.symbol.codes.tolist(), ticks.time_ns.tolist(), ticks.price.tolist(), strict=True
    )
    return json.dumps(
        [{"symbol": ticks.symbol.names[c], "time": t, "price": p} for c, t, p in rows]
    ).encode()
