"""JSON that is written from the columns is that of the messages, byte for byte."""

import numpy as np
import pytest

from streamer import Config
from streamer.engine.engine import Engine
from streamer.engine.json_lines import each_encoded, json_lines
from streamer.messages import decode, encode
from tests.engine.helpers import DAY, OPEN, joined, session, ticks

SYMBOLS = ["A", 'B,"}\\', "日本\n"]


@pytest.mark.parametrize(
    "settings", [{}, {"horizons": []}, {"horizons": ["2h"], "measures": ["rskew_1min"]}]
)
def test_the_lines_are_those_of_the_encoded_messages(settings):
    times, prices = joined(session(), session(OPEN + DAY, seed=1))
    prices[:100] = prices[0]  # so that the first nowcasts are null
    engine = Engine(Config(**settings))
    messages = engine.process(ticks(times, prices, np.resize(SYMBOLS, len(times))))
    assert {m.nowcast is None for m in messages if m.kind == "intraday"} == {True, False}

    assert list(each_encoded(messages)) == [(m.kind, m.symbol, encode(m)) for m in messages]
    found = list(json_lines(messages))
    assert b"".join(lines.text for lines in found) == b"".join(encode(m) + b"\n" for m in messages)
    for *key, text in found:
        for message in map(decode, bytes(text).splitlines()):
            assert [message.session, message.symbol, message.kind] == key
