"""The series of single symbols, read from their last messages when Prometheus asks.

So a message costs one assignment, however many series it has, and none waits for the metrics.
"""

import math
from collections.abc import Iterator
from urllib.parse import quote

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from streamer.engine.sessions.alerts import JUMP_MEASURE
from streamer.forecast.catalogue import RECOMMENDED
from streamer.messages import Daily, Forecast, Intraday, ModelForecast
from streamer.store.archive import read_message

_DAY = "a day, open to close; 0.01 is 1%"

GAUGES = {
    "symbol_info": ("1, with the symbol percent-encoded.", "encoded"),
    "realized_volatility": (f"Root of rv_5min so far, {_DAY}.",),
    "nowcast_volatility": (f"The nowcast and its band, {_DAY}.", "bound"),
    "forecast_volatility": (f"The latest forecast, {_DAY}.", "model"),
    "proxy_volatility": (f"The last close's proxy, {_DAY}.",),
    "model_qlike": ("A model's running loss; lower is better.", "model"),
    "jump_z": ("The jump statistic of today's five-minute returns.",),
    "surprise_ratio": ("Nowcast over forecast, as volatilities.",),
    "spot_volatility": ("The volatility now, annualized.",),
    "ahead_volatility": ("Root of the variance forecast for a horizon.", "horizon"),
}
"""Each one's help, and its labels besides the symbol."""


class Latest:
    """The JSON of a symbol's last message of each kind."""

    def __init__(self) -> None:
        self._json: dict[str, bytes] = {}
        self._morning: bytes | None = None
        """The forecast that stood at the last `intraday` message."""

    def take(self, kind: str, json: bytes) -> None:
        self._json[kind] = json
        if kind == "intraday":
            self._morning = self._json.get("forecast")

    def samples(self) -> Iterator[tuple[str, list[str], float | None]]:
        """The gauge, the labels besides the symbol, and the value."""
        if daily := read_message(self._json.get("daily"), Daily):
            yield "proxy_volatility", [], _root(daily.proxy.variance)
        if forecast := read_message(self._json.get("forecast"), Forecast):
            for name, model in forecast.models.items():
                yield "forecast_volatility", [name], _next_volatility(model)
                yield "model_qlike", [name], model.qlike
        if now := read_message(self._json.get("intraday"), Intraday):
            yield "surprise_ratio", [], _surprise(now, read_message(self._morning, Forecast))
            yield "realized_volatility", [], _root(now.measures.get("rv_5min"))
            yield "jump_z", [], now.measures.get(JUMP_MEASURE)
            yield "spot_volatility", [], now.spot_vol
            for horizon, variance in (now.ahead or {}).items():
                yield "ahead_volatility", [horizon], _root(variance)
            if band := now.nowcast:
                yield "nowcast_volatility", ["mean"], _root(band.session_variance)
                yield "nowcast_volatility", ["low"], _root(band.low)
                yield "nowcast_volatility", ["high"], _root(band.high)


class SymbolMetrics(Collector):
    def __init__(self) -> None:
        self.latest: dict[str, Latest] = {}
        """Of the symbols that have series."""

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """It runs on another thread. What is unknown has no series."""
        gauges = {
            name: GaugeMetricFamily(f"streamer_{name}", text, labels=["symbol", *labels])
            for name, (text, *labels) in GAUGES.items()
        }
        for symbol, latest in self.latest.copy().items():
            gauges["symbol_info"].add_metric([symbol, quote(symbol, safe="", errors="replace")], 1)
            for name, labels, value in latest.samples():
                if value is not None:
                    gauges[name].add_metric([symbol, *labels], value)
        yield from gauges.values()


def _surprise(now: Intraday, forecast: Forecast | None) -> float | None:
    if not forecast or forecast.target_session > now.session:
        return None
    expected = _next_volatility(forecast.models.get(RECOMMENDED))
    seen = _root(now.nowcast and now.nowcast.session_variance)
    return seen / expected if seen and expected else None


def _next_volatility(model: ModelForecast | None) -> float | None:
    return _root(model and model.session_variance and model.session_variance["1"])


def _root(variance: object) -> float | None:
    return math.sqrt(variance) if isinstance(variance, float) and variance >= 0 else None
