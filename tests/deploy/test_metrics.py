import re
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from streamer import Config, Engine
from streamer.messages import Forecast, ModelForecast, Nowcast, decode, encoded
from streamer.service import metrics as module
from streamer.service.metrics import Metrics
from streamer.service.symbol_metrics import GAUGES
from tests.servers import ROOT


def nanoseconds(text):
    return int(datetime.fromisoformat(text).timestamp()) * 10**9


def intraday(*symbols):
    engine = Engine(Config(calendar="24/7"))
    times = nanoseconds("2024-03-08T15:00Z") + np.arange(20) * 10**10
    return [encoded(m) for s in symbols for m in engine.feed(s, times, np.full(20, 100.0))]


def series(metrics, name):
    """By the first label."""
    samples = (s for family in metrics.registry.collect() for s in family.samples)
    return {next(iter(s.labels.values()), ""): s.value for s in samples if s.name == name}


@pytest.fixture
def set_clock(monkeypatch):
    class Clock:
        def __call__(self, text):
            self.time_ns = lambda: nanoseconds(text)

    monkeypatch.setattr(module, "time", clock := Clock())
    return clock


def test_the_docs_list_every_metric_with_its_type_and_labels():
    metrics = Metrics(Config())
    metrics.has_series("SPY")
    labels = {
        family.name: getattr(collector, "_labelnames", None)
        for collector in metrics.registry._collector_to_names
        for family in collector.collect()
    }
    labels |= {f"streamer_{name}": ["symbol", *own] for name, (_, *own) in GAUGES.items()}
    declared = {
        family.name + "_total" * (family.type == "counter"): (
            family.type,
            list(family.samples[0].labels if labels[family.name] is None else labels[family.name]),
        )
        for family in metrics.registry.collect()
        if family.name.startswith("streamer_")
    }
    page = (ROOT / "docs/metrics.md").read_text()
    rows = re.findall(r"^\| `(streamer_\w+)` \| (\w+) \|(.*?)\| .+ \|$", page, re.MULTILINE)
    assert {name: (kind, re.findall(r"\w+", names)) for name, kind, names in rows} == declared
    for name in ("ticks_dropped_total", "messages_total", "alerts_total"):
        assert all(f"`{value}`" in page for value in series(metrics, f"streamer_{name}"))


@pytest.mark.parametrize(
    ("now", "is_open", "overdue_s"),
    [
        ("2024-03-08T08:59+09:00", 0, 0),
        ("2024-03-08T09:00+09:00", 1, 0),
        ("2024-03-08T09:10+09:00", 1, 540),
        ("2024-03-08T12:00+09:00", 0, 0),
        ("2024-03-08T12:33+09:00", 1, 120),
        ("2024-03-08T15:01+09:00", 0, 0),
        ("2024-03-09T10:00+09:00", 0, 0),
    ],
)
def test_silence_counts_from_the_open_or_the_end_of_lunch(set_clock, now, is_open, overdue_s):
    set_clock("2024-03-07T14:00+09:00")
    metrics = Metrics(Config(calendar="XTKS"))
    metrics.count_messages(intraday("7203"))
    set_clock(now)
    assert series(metrics, "streamer_market_open") == {"XTKS": is_open}
    assert series(metrics, "streamer_intraday_overdue_seconds") == {"XTKS": overdue_s}


def test_a_calendar_is_watched_only_while_a_symbol_of_ours_trades_on_it(set_clock):
    set_clock("2024-03-08T15:00Z")
    metrics = Metrics(Config(symbols={"BTC*": {"calendar": "24/7"}}, max_metric_symbols=0))
    assert series(metrics, "streamer_market_open") == {"XNYS": 1}
    metrics.count_messages(intraday("BTC"))
    assert series(metrics, "streamer_market_open") == {"24/7": 1}

    metrics.count_messages(intraday("SPY"))
    set_clock("2024-03-08T15:10Z")
    metrics.count_messages(intraday("BTC"))
    assert series(metrics, "streamer_intraday_overdue_seconds") == {"24/7": 0, "XNYS": 540}
    metrics.forget(["SPY", "never seen"])
    assert series(metrics, "streamer_intraday_overdue_seconds") == {"24/7": 0}


def test_symbols_that_move_to_another_worker_give_up_their_series_and_their_count():
    metrics = Metrics(Config(max_metric_symbols=2, metric_symbols=["?"]))
    metrics.count_messages(intraday("unwanted", "A", "B", "C", "D"))
    assert set(series(metrics, "streamer_realized_volatility")) == {"A", "B"}
    assert series(metrics, "streamer_symbols_without_series") == {"": 2}

    metrics.forget(["unwanted", "A", "C"])
    metrics.count_messages(intraday("E"))
    assert set(series(metrics, "streamer_realized_volatility")) == {"B", "E"}
    assert series(metrics, "streamer_symbols_without_series") == {"": 1}


def test_the_surprise_is_against_the_mornings_forecast_even_after_the_close():
    def forecast(day, variance):
        best = ModelForecast(status="ok", sessions=9, session_variance={"1": variance})
        session = date(2024, 3, day)
        heading = {"id": "", "symbol": "A", "session": session}
        following = session + timedelta(1)
        return encoded(Forecast(**heading, target_session=following, models={"best": best}))

    now = replace(decode(intraday("A")[-1][2]), nowcast=Nowcast(9e-4, 1e-4, 2e-3))
    metrics = Metrics(Config())
    metrics.count_messages([forecast(7, 1e-4), encoded(now), forecast(8, 4e-4)])
    assert series(metrics, "streamer_surprise_ratio") == {"A": pytest.approx(3)}
    assert series(metrics, "streamer_forecast_volatility") == {"A": pytest.approx(0.02)}

    metrics.count_messages([encoded(now), ("daily", "A", b"damaged")])
    assert series(metrics, "streamer_surprise_ratio") == {}
    assert series(metrics, "streamer_proxy_volatility") == {}
