"""What every model is: a fit made now and then, and a prediction from it at every close."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import msgspec

from streamer.forecast.history import History, count, ratio
from streamer.measures.proxy import Floats
from streamer.messages import HORIZONS


class WarmingUpError(Exception):
    """The history is too short. The message says what is missing."""


class FitError(Exception):
    """The history is long enough, but the model cannot be fitted to it."""


class Fit(msgspec.Struct, frozen=True, array_like=True):
    """What a model keeps between refits."""

    params: Mapping[str, float | None]
    """What it publishes."""
    to_session: float = 1.0
    """The factor from the model's own scale to the variance from open to close."""
    to_whole_day: float = 1.0
    """Likewise, from close to close."""
    coefficients: Sequence[Sequence[float]] = ()
    """What else it needs to predict; for a regression, one row for each horizon."""


class Prediction(NamedTuple):
    """Total variances over each of the `HORIZONS`, and the parameters to publish."""

    session_variance: Sequence[float]
    variance: Sequence[float]
    params: dict[str, float | None]


class Model(Protocol):
    """Both methods are pure, and may raise `WarmingUpError` or `FitError`."""

    def fit(self, history: History) -> Fit: ...

    def predict(self, fit: Fit, history: History) -> Prediction: ...


def require(series: Floats, sessions: int, what: str) -> None:
    """Insist that `series` is known on so many sessions, and not flat on all of them."""
    known = count(series)
    if known < sessions:
        raise WarmingUpError(f"has {known} of the {sessions} sessions with {what} that it needs")
    if not (series > 0).any():
        raise WarmingUpError("the price has not moved in any session of the window")


def calibrate(history: History, forecasts: Floats, prior: float = 1.0) -> tuple[float, float]:
    """The factors that give the `forecasts` made at each close the mean of the two targets."""
    to_session = ratio(history.rv[1:], forecasts[:-1], doubt=10, prior=prior)
    return to_session, to_session * history.whole_day_ratio


def scaled(fit: Fit, totals: Sequence[float], **params: float | None) -> Prediction:
    """The prediction from totals on the model's own scale."""
    return Prediction(
        [total * fit.to_session for total in totals],
        [total * fit.to_whole_day for total in totals],
        {**fit.params, **params},
    )


def flat(variance: float) -> list[float]:
    """The totals if every session to come has the same variance."""
    return [variance * horizon for horizon in HORIZONS]
