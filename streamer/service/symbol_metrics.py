"""The series of single symbols, read from their last messages when Prometheus asks.

So a message costs one assignment, however many series it has, and none waits for the metrics.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from streamer.engine.sessions.alerts import JUMP_MEASURE
from streamer.forecast.catalogue import RECOMMENDED
from streamer.messages import Daily, Forecast, Intraday, Message, ModelForecast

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


@dataclass(slots=True)
class Latest:
    """A symbol's last message of each kind."""

    intraday: Intraday | None = None
    daily: Daily | None = None
    forecast: Forecast | None = None
    surprise: float | None = None
    """It is kept, since the forecast that it refers to is replaced at the close."""

    def take(self, message: Message) -> None:
        if isinstance(message, Intraday):
            self.intraday, forecast = message, self.forecast
            if forecast and forecast.target_session <= message.session:
                expected = _next_volatility(forecast.models.get(RECOMMENDED))
                seen = _root(message.nowcast and message.nowcast.session_variance)
                self.surprise = seen / expected if seen and expected else None
        elif isinstance(message, Daily):
            self.daily = message
        elif isinstance(message, Forecast):
            self.forecast = message

    def samples(self) -> Iterator[tuple[str, list[str], float | None]]:
        """The gauge, the labels besides the symbol, and the value."""
        yield "surprise_ratio", [], self.surprise
        if self.daily:
            yield "proxy_volatility", [], _root(self.daily.proxy.variance)
        for name, model in self.forecast.models.items() if self.forecast else ():
            yield "forecast_volatility", [name], _next_volatility(model)
            yield "model_qlike", [name], model.qlike
        if now := self.intraday:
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


def _next_volatility(model: ModelForecast | None) -> float | None:
    return _root(model and model.session_variance and model.session_variance["1"])


def _root(variance: object) -> float | None:
    return math.sqrt(variance) if isinstance(variance, float) and variance >= 0 else None
