import csv

import pytest

import streamer
from tests.inputs.samples import replayed


def test_every_layout_gives_the_expected_day(market_data):
    with (market_data / "expected" / "layouts.csv").open() as file:
        [expected] = csv.DictReader(file)
    paths = sorted((market_data / "layouts").iterdir())
    assert len(paths) == 26
    for path in paths:
        [day] = replayed(path, symbol="ACME")
        assert (day.symbol, str(day.session), day.ticks) == ("ACME", expected["session"], 300), path
        assert day.measures["rv_5min"] == pytest.approx(float(expected["rv_5min"]), rel=1e-8), path
        assert day.proxy.value == pytest.approx(float(expected["proxy"]), rel=1e-8), path


@pytest.mark.parametrize("name", ["hf_raw_trades.csv.gz", "hf_quotes.csv.gz"])
def test_raw_trades_and_quotes_need_no_flags_and_come_near_the_cleaned_trades(market_data, name):
    def variances(file):
        days = [each for each in streamer.replay(market_data / file) if each.kind == "daily"]
        return {day.session: day.measures["rv_5min"] for day in days if day.symbol == "XXX"}

    raw, cleaned = variances(name), variances("hf_trades.csv.gz")
    assert len(raw) == 2
    assert raw == pytest.approx({session: cleaned[session] for session in raw}, rel=0.25)
