"""A live table of the latest messages. Where stdout is no terminal, a line for each message."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamer.cli.logs import printable
from streamer.cli.tables import forecast_volatility, lead_models, volatility
from streamer.messages import Alert, Daily, Forecast, Intraday, Message

_EVENT_LINES = 6


class Board:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._figures: dict[str, Intraday | Daily] = {}
        self._forecasts: dict[str, Forecast] = {}
        self._events: deque[str] = deque(maxlen=_EVENT_LINES)

    def show(self, message: Message) -> None:
        if isinstance(message, Intraday | Daily):
            shown = self._figures.get(message.symbol)
            if shown is None or (message.session, message.kind == "daily") >= (
                shown.session,
                shown.kind == "daily",
            ):
                self._figures[message.symbol] = message
        elif isinstance(message, Forecast):
            self._forecasts[message.symbol] = message
        if isinstance(message, Forecast | Alert):
            self._events.append(describe(message))

    def __rich__(self) -> Group:
        figures, forecasts = dict(self._figures), dict(self._forecasts)
        models = lead_models(next(iter(forecasts.values()))) if forecasts else []
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        table.add_column("symbol")
        for heading in ("time (UTC)", "price", "rv_5min", "proxy", "nowcast", *models):
            table.add_column(heading, justify="right")
        room = max(1, self._console.height - _EVENT_LINES - 7)
        for symbol in sorted(figures)[:room]:
            latest = figures[symbol]
            if isinstance(latest, Intraday):
                nowcast = volatility(latest.nowcast.session_variance) if latest.nowcast else "-"
                time, price = f"{latest.time:%Y-%m-%d %H:%M}", latest.price
            else:
                time, price, nowcast = f"{latest.session} close", latest.close, "-"
            realized = map(volatility, (latest.measures.get("rv_5min"), latest.proxy.variance))
            ahead = (forecast_volatility(forecasts.get(symbol), model) for model in models)
            table.add_row(Text(printable(symbol)), time, f"{price:.7g}", *realized, nowcast, *ahead)
        hidden = f" {len(figures) - room} more symbols do not fit." if len(figures) > room else ""
        note = f"Volatility a day, open to close. The models' are from the last close.{hidden}"
        events = (Text(line, no_wrap=True, overflow="ellipsis") for line in [*self._events])
        return Group(table, Text(note, "dim"), *events)


def describe(message: Message) -> str:
    if isinstance(message, Forecast):
        models = (f"{m} {forecast_volatility(message, m)}" for m in lead_models(message))
        text = f"for {message.target_session}: {', '.join(models)}"
    elif isinstance(message, Alert):
        text = f"{message.reason}: {message.detail}"
    else:
        time = f"{message.time:%H:%M:%S}Z " if isinstance(message, Intraday) else ""
        realized = volatility(message.measures.get("rv_5min"))
        text = f"{time}rv_5min {realized}, proxy {volatility(message.proxy.variance)}"
    return printable(f"{message.session} {message.symbol:<8} {message.kind:<8} {text}")


@contextmanager
def showing(*, every_line: bool) -> Iterator[Callable[[Message], None]]:
    """Yields what to call with each message. `every_line` prints intraday messages too."""
    console = Console()
    board, live = Board(console), None

    def show(message: Message) -> None:
        nonlocal live
        board.show(message)
        if not console.is_terminal:
            if every_line or not isinstance(message, Intraday):
                print(describe(message), flush=True)
        elif live is None:
            live = Live(board, console=console, refresh_per_second=8)
            live.start()

    try:
        yield show
    finally:
        if live:
            live.stop()
