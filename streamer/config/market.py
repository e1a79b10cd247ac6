"""Settings that can differ from symbol to symbol."""

from datetime import date, time
from typing import Annotated, Literal

from pydantic import Field

from streamer.config.fields import Names, Section, Zone

Ratio = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Market(Section):
    """When a symbol trades, and which of its ticks count."""

    calendar: str = "XNYS"
    """An exchange-calendars name, `24/7`, or weekday hours such as `08:45-13:45 Asia/Taipei`."""
    tz: Zone | None = None
    """The zone of times that carry none. Default: the calendar's."""
    holidays: tuple[date, ...] = ()
    """Closed days that the calendar lacks."""
    early_closes: dict[date, time] = Field(default_factory=dict)
    """Half days that the calendar lacks: the date, and the close in the calendar's zone."""
    prices: Literal["auto", "trades", "quotes"] = "auto"
    """Trades or mid quotes. `auto` keeps to the kind that the symbol shows first."""
    clean: bool = True
    """Whether the outlier filter is on."""
    exclude_conditions: Names = ()
    """Trade conditions whose ticks are dropped."""
    splits: dict[date, Ratio] = Field(default_factory=dict)
    """The first session at the new price, and the new shares for each old one."""
