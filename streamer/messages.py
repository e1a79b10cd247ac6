"""The messages that we publish.

Variances are of log returns, per day, in natural units: 1% a day is ``1e-4``. Unknown is None.
"""

from datetime import date, datetime
from typing import ClassVar, Literal, TypeAlias

import msgspec

KINDS = ("intraday", "daily", "forecast", "alert", "basket")
HORIZONS = (1, 5, 20)
PROFILE_BINS = 26

FLAGS = (
    "early_close",
    "incomplete",
    "halted",
    "gap",
    "roll",
    "suspected_split",
    "no_previous_close",
    "proxy_fallback",
    "negative_measure",
    "mixed_prices",
    "locked",
    "suspect_price",
    "jump",
)

Matrix: TypeAlias = list[list[float | None]]
Risk: TypeAlias = dict[str, dict[str, float]]
"""``var`` and ``es`` by level: the next session's losses, as positive log returns."""


class Proxy(msgspec.Struct, frozen=True, gc=False):
    """The combined volatility proxy: the product of the components raised to `weights`."""

    value: float | None
    variance: float | None
    """`value` brought to the scale of ``rv_5min``."""
    weights: dict[str, float]


class Nowcast(msgspec.Struct, frozen=True, gc=False):
    """Today's final ``rv_5min``, with a 90% band."""

    session_variance: float
    low: float
    high: float


class Profile(msgspec.Struct, frozen=True, gc=False):
    """How the day's variation fell over `PROFILE_BINS` equal parts of the session."""

    rv: list[float]
    """Each part's share of ``rv_5min``, in parts per 10,000."""
    rr: list[float]
    """Each part's share of ``rr_5min``, likewise."""


class ModelForecast(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One model's view. The variances map "1", "5" and "20" to the total over so many sessions."""

    status: Literal["ok", "warming_up", "failed"]
    reason: str | None = None
    sessions: int
    params: dict[str, float | None] | None = None
    variance: dict[str, float] | None = None
    """Close to close."""
    session_variance: dict[str, float] | None = None
    """Open to close."""
    annualized_vol: float | None = None
    qlike: float | None = None
    """The running, exponentially weighted loss of the one-day `session_variance`."""


class BasketForecast(msgspec.Struct, frozen=True, kw_only=True):
    """A basket's next sessions. The variances map "1", "5" and "20" to the total over so many."""

    target_session: date
    covariance: Matrix
    """Of the next session, open to close. It is positive definite."""
    variance: dict[str, float] | None
    """The basket's, open to close."""
    close_to_close_variance: dict[str, float] | None
    risk: Risk | None


class _Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
    kind: ClassVar[str]
    schema: int = 1
    id: str
    """The same for the same event on every run."""
    symbol: str
    session: date


class Intraday(_Message, frozen=True, kw_only=True, tag="intraday"):
    """The figures as if the session had closed at `time`."""

    kind: ClassVar[str] = "intraday"
    time: datetime
    price: float
    ticks: int
    measures: dict[str, float | None]
    proxy: Proxy
    nowcast: Nowcast | None
    open: float | None = None
    """The session's first price."""
    recent: dict[str, float | None] | None = None
    """By horizon: the realized variance of the last so many trading minutes."""
    ahead: dict[str, float | None] | None = None
    """The forecast variance of the next so many; None where the session ends sooner."""
    spot_vol: float | None = None
    """The volatility now, annualized."""
    roll_gap: float = 0.0
    """The part of log(price / open) that is a change of contract, and so no return."""


class Daily(_Message, frozen=True, kw_only=True, tag="daily"):
    """A closed session. Only a later `revision` takes its place."""

    kind: ClassVar[str] = "daily"
    open: float | None
    high: float | None
    low: float | None
    close: float
    ticks: int | None
    dropped: dict[str, int]
    return_: float | None = msgspec.field(name="return")
    overnight_return: float | None
    measures: dict[str, float | None]
    proxy: Proxy
    flags: list[str]
    contract: str | None = None
    session_minutes: float
    """The scheduled trading time."""
    observed_minutes: float
    """The part of it that the data covers: all of it unless the day is ``incomplete``."""
    profile: Profile | None = None
    revision: int = 0
    """0 when first published, and one more each time that the day is replaced."""


class Forecast(_Message, frozen=True, kw_only=True, tag="forecast"):
    """Each model's forecast, made at the close of `session`."""

    kind: ClassVar[str] = "forecast"
    target_session: date
    models: dict[str, ModelForecast]
    risk: Risk | None = None


class Alert(_Message, frozen=True, kw_only=True, tag="alert"):
    """Something that a person may want to look at now."""

    kind: ClassVar[str] = "alert"
    time: datetime
    reason: str
    detail: str


class Basket(_Message, frozen=True, kw_only=True, tag="basket"):
    """A portfolio's realized covariances from the open to `time`. `symbol` is its name."""

    kind: ClassVar[str] = "basket"
    time: datetime
    final: bool
    """Whether `time` is the close."""
    members: list[str]
    """The order of the matrices: the weights' symbols, then the benchmark."""
    weights: dict[str, float]
    benchmark: str | None = None
    covariance: Matrix | None = None
    """Like the next three, None before the close for over 25 members."""
    covariance_up: Matrix | None = None
    covariance_down: Matrix | None = None
    correlation: Matrix | None = None
    beta: dict[str, float | None] | None = None
    """Each member's, on the benchmark."""
    variance: float | None = None
    contributions: dict[str, float | None] = {}
    """Each weighted member's share of `variance`."""
    forecast: BasketForecast | None = None
    """Only at the close."""
    missing: list[str] = []
    """The members without data. Their entries are None, and so is what depends on them."""
    flags: dict[str, list[str]] = {}
    """The members whose returns are in doubt, and why."""


class Heading(msgspec.Struct, gc=False):
    """What is read of a message's JSON when its figures are not needed."""

    id: str
    symbol: str


Message: TypeAlias = Intraday | Daily | Forecast | Alert | Basket
Encoded: TypeAlias = tuple[str, str, bytes]
"""A message's kind, symbol and JSON."""

encode = msgspec.json.Encoder().encode
decode = msgspec.json.Decoder(Message).decode
heading = msgspec.json.Decoder(Heading).decode


def encoded(message: Message) -> Encoded:
    return message.kind, message.symbol, encode(message)


def message_id(kind: str, symbol: str, session: date, *event: str) -> str:
    """The id of an event. `event` tells apart those of one kind within a session."""
    return ":".join((kind, symbol, session.isoformat(), *event))
