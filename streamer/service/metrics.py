"""What Prometheus scrapes. Every metric is declared whichever source is in use."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import msgspec
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client import disable_created_metrics as _disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from streamer.config import Config
from streamer.config.market import Market
from streamer.engine.sessions.alerts import REASONS
from streamer.engine.sessions.calendar import calendar_of
from streamer.engine.state.records import EARLY_RELEASES, USED
from streamer.forecast.catalogue import chosen_models
from streamer.messages import KINDS, Alert, Encoded, Forecast
from streamer.service.basket_metrics import BasketMetrics
from streamer.service.symbol_metrics import Latest, SymbolMetrics
from streamer.ticks import SECOND_NS, Drop, Ints

WRONG_PARTITION = "wrong_partition"

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    def __init__(self, config: Config) -> None:
        _disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._config = config
        self._markets, symbols = _Markets(config), SymbolMetrics()
        registry.register(self._markets)
        registry.register(symbols)
        self._latest = symbols.latest
        self._known: set[str] = set()
        self._backlogged: set[str] = set()

        def counter(name: str, text: str, label: str = "", values: Iterable[str] = ()) -> Counter:
            metric = Counter(f"streamer_{name}", text, [label] if label else [], registry=registry)
            for value in values:
                metric.labels(value)
            return metric

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"streamer_{name}", text, labels, registry=registry)

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(f"streamer_{name}", text, buckets=_BUCKETS, registry=registry)

        reasons = [*(drop.reason for drop in Drop), WRONG_PARTITION]
        models = chosen_models(config.forecast)
        self.ticks = counter("ticks", "Ticks received, whether used or dropped.")
        self._used = counter("ticks_used", "Ticks that went into the measures.")
        self.dropped = counter("ticks_dropped", "Ticks dropped.", "reason", reasons)
        self._early = counter("early_releases", "Ticks that left a full reorder buffer early.")
        self.gaps = counter("gaps", "Times that ticks may have been lost.")
        self._messages = counter("messages", "Messages published.", "kind", KINDS)
        self.baskets = BasketMetrics(registry, self._messages)
        self._alerts = counter("alerts", "Alert messages published.", "reason", REASONS)
        self._failed = counter("failed_fits", "Forecasts in which a model failed.", "model", models)
        self.damaged_records = counter("damaged_records", "Times that a damaged record was found.")
        self.processing = histogram("processing_seconds", "Decoding and computing a batch.")
        self.publishing = histogram("publishing_seconds", "Storing and publishing a batch.")

        self.feed_lag = gauge("feed_lag_seconds", "The age of the last batch's ticks on arrival.")
        self.last_tick = gauge("last_tick_timestamp_seconds", "When ticks last came; 0 if never.")
        self._backlog = gauge("backlog_messages", "Messages known to be waiting.", "partition")
        self._behind = gauge(
            "backlog_seconds", "Time since we last had all the broker held.", "partition"
        )
        self.waiting = gauge("waiting_ticks", "Ticks held for ordering, the filter or a forecast.")
        self.connected = gauge("connected", "1 if the server can be used.", "server")
        self.partitions = gauge("partitions", "Partitions that we serve or stand by for.", "state")
        self.symbols = gauge("symbols", "Symbols in the partitions that we serve.")
        self.due = gauge("forecasts_due", "Closed sessions whose forecast is not out yet.")
        self.rebuilds_due = gauge("rebuilds_due", "Symbols whose models wait to be rebuilt.")
        self.damaged_symbols = gauge("damaged_symbols", "Histories that have lost days to damage.")
        self.outside_sessions = gauge(
            "symbols_outside_sessions", "Symbols with most of their ticks outside their sessions."
        )
        self.overdue = gauge("sessions_overdue", "Sessions still open after their close and grace.")
        self._unlisted = gauge("symbols_without_series", "Symbols beyond max_metric_symbols.")
        self.connected.labels("broker"), self.connected.labels("redis")

    def count_ticks(self, totals: Ints) -> None:
        """From a change in the engine's totals."""
        for place in totals.nonzero()[0].tolist():
            own = {USED: self._used, EARLY_RELEASES: self._early}.get(place)
            (own or self.dropped.labels(Drop(place).reason)).inc(int(totals[place]))

    def count_messages(self, messages: Sequence[Encoded]) -> None:
        counts: dict[str, int] = defaultdict(int)
        heard = set()
        for kind, symbol, json in messages:
            counts[kind] += 1
            if kind == "alert":
                self._alerts.labels(msgspec.json.decode(json, type=Alert).reason).inc()
                continue
            self.show(kind, symbol, json)
            if kind == "intraday":
                heard.add(symbol)
            elif kind == "forecast" and b'"failed"' in json:
                for name, model in msgspec.json.decode(json, type=Forecast).models.items():
                    self._failed.labels(name).inc(model.status == "failed")
        self._markets.hear(heard)
        for kind, count in counts.items():
            self._messages.labels(kind).inc(count)

    def show_backlogs(self, backlogs: dict[str, tuple[int, float]]) -> None:
        """Messages and seconds, for each partition that we serve."""
        for partition in self._backlogged - backlogs.keys():
            self._backlog.remove(partition)
            self._behind.remove(partition)
        for partition, (messages, seconds) in backlogs.items():
            self._backlog.labels(partition).set(messages)
            self._behind.labels(partition).set(seconds)
        self._backlogged = set(backlogs)

    def has_series(self, symbol: str) -> bool:
        """The first question about a symbol makes it known, and decides."""
        if symbol not in self._known:
            self._known.add(symbol)
            self._markets.add(symbol)
            if self._is_wanted(symbol):
                if len(self._latest) < self._config.max_metric_symbols:
                    self._latest[symbol] = Latest()
                else:
                    self._unlisted.inc()
        return symbol in self._latest

    def show(self, kind: str, symbol: str, json: bytes) -> None:
        """Let the symbol's own series show a message."""
        if self.has_series(symbol):
            self._latest[symbol].take(kind, json)

    def forget(self, symbols: Iterable[str]) -> None:
        """Another instance serves these now."""
        for symbol in self._known.intersection(symbols):
            self._known.remove(symbol)
            self._markets.remove(symbol)
            if self._latest.pop(symbol, None) is None:
                self._unlisted.dec(self._is_wanted(symbol))

    def _is_wanted(self, symbol: str) -> bool:
        return any(symbol == g or fnmatchcase(symbol, g) for g in self._config.metric_symbols)


@dataclass
class _MarketInUse:
    market: Market
    heard_ns: int
    """When one of its symbols last had an `intraday` message, or else became known."""
    symbols: int = 0


class _Markets(Collector):
    """The hours and the silence of each calendar that a symbol of ours trades on.

    They are worked out when Prometheus asks, so they stay true while the service is stuck.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._by_calendar: dict[str, _MarketInUse] = {}
        self._by_symbol: dict[str, _MarketInUse] = {}

    def add(self, symbol: str) -> None:
        market = self._config.market(symbol)
        used = self._by_calendar.setdefault(market.calendar, _MarketInUse(market, time.time_ns()))
        self._by_symbol[symbol] = used
        used.symbols += 1

    def remove(self, symbol: str) -> None:
        used = self._by_symbol.pop(symbol)
        used.symbols -= 1
        if not used.symbols:
            del self._by_calendar[used.market.calendar]

    def hear(self, symbols: Iterable[str]) -> None:
        now_ns = time.time_ns()
        for symbol in symbols:
            self._by_symbol[symbol].heard_ns = now_ns

    def collect(self) -> Iterator[GaugeMetricFamily]:
        is_open = GaugeMetricFamily(
            "streamer_market_open", "1 in trading hours by the wall clock.", labels=["calendar"]
        )
        overdue = GaugeMetricFamily(
            "streamer_intraday_overdue_seconds",
            "How long an intraday message has been due; 0 outside trading hours.",
            labels=["calendar"],
        )
        now_ns, in_use = time.time_ns(), self._by_calendar.copy()
        if not in_use:
            is_open.add_metric([self._config.calendar], _opened_ns(self._config, now_ns) <= now_ns)
        for name, used in in_use.items():
            opened_ns = _opened_ns(used.market, now_ns)
            silent_s = (now_ns - max(opened_ns, used.heard_ns)) / SECOND_NS
            is_open.add_metric([name], opened_ns <= now_ns)
            overdue.add_metric([name], max(0, silent_s - self._config.interval))
        yield from (is_open, overdue)


def _opened_ns(market: Market, now_ns: int) -> int:
    """When trading began or resumed, or else when it next will."""
    session = calendar_of(market).at(now_ns)
    return next((start for start, end in session.parts if now_ns <= end), session.close_ns)
