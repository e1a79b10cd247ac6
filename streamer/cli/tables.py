"""Messages as tables for a terminal."""

import math
from collections.abc import Iterable, Iterator

from streamer.cli.logs import printable
from streamer.messages import Daily, Forecast, Message

_LEAD_MODELS = ("best", "garch", "ewma")


def volatility(variance: float | None) -> str:
    """A day's variance as its root, in percent."""
    return "-" if variance is None or variance < 0 else f"{100 * math.sqrt(variance):.2f}%"


def forecast_volatility(forecast: Forecast | None, model: str) -> str:
    view = forecast.models.get(model) if forecast else None
    if view is None:
        return "-"
    if view.session_variance is None:
        return view.status.replace("_up", "")
    return volatility(view.session_variance["1"])


def lead_models(forecast: Forecast) -> list[str]:
    return [name for name in _LEAD_MODELS if name in forecast.models] or [*forecast.models][:3]


def daily_table(messages: Iterable[Message], extra: Iterable[str]) -> Iterator[str]:
    """A line for each `Daily` and its `Forecast`. It streams, so columns have fixed widths."""
    widths = {name: max(len(name), 10) for name in extra}
    daily, models = None, None
    for message in messages:
        if isinstance(message, Daily):
            daily = message
        if not isinstance(message, Forecast) or daily is None:
            continue
        if models is None:
            models = lead_models(message)
            heads = ["ticks", "close", "return", "rv_5min", "proxy", *models]
            yield _line(
                "session", "symbol", heads, [f"{n:>{w}}" for n, w in widths.items()], "flags"
            )
        cells = [
            "-" if daily.ticks is None else f"{daily.ticks:,}",
            f"{daily.close:.7g}",
            "-" if daily.return_ is None else f"{daily.return_:+.2%}",
            volatility(daily.measures.get("rv_5min")),
            volatility(daily.proxy.variance),
            *(forecast_volatility(message, model) for model in models),
        ]
        values = [_number(daily.measures.get(name)).rjust(width) for name, width in widths.items()]
        yield _line(
            str(daily.session), printable(daily.symbol), cells, values, " ".join(daily.flags)
        )
    if models is not None:
        yield f"Volatility a day, open to close. {', '.join(models)}: for the next session."


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def _line(session: str, symbol: str, cells: list[str], extra: list[str], flags: str) -> str:
    wide, narrow = (cell.rjust(9) for cell in cells[:2]), (cell.rjust(7) for cell in cells[2:])
    return " ".join([f"{session:<10}", f"{symbol:<8}", *wide, *narrow, *extra, "", flags]).rstrip()
