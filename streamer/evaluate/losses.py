"""The losses that rank variance forecasts correctly against a noisy target.

Patton, "Volatility forecast comparison using imperfect volatility proxies", eq. 27.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamer.errors import InputError
from streamer.ticks import Floats

_EXPONENTS = {"qlike": -2.0, "mse": 0.0}
_MAX_EXPONENT = 10

# What each loss aims at, and the forecast that wins under it against a squared normal return.
_NOT_ROBUST = {
    "mae": ("median", 0.45),
    "mae-log": ("median", 0.45),
    "mae-sd": ("median", 0.45),
    "mae-prop": ("size-weighted median", 2.36),
    "mse-log": ("geometric mean", 0.28),
    "mse-sd": ("squared mean root", 0.64),
    "mse-prop": ("size-weighted mean", 3.0),
}
_ALSO_KNOWN_AS = {"mad": "mae", "hmae": "mae-prop", "hmse": "mse-prop", "r2log": "mse-log"}


def loss_exponent(loss: str | float) -> float:
    """The b of ``"qlike"`` (-2), ``"mse"`` (0) or a number. Other losses are explained away."""
    name = str(loss).strip().lower().replace("_", "-")
    remedy = f"Use qlike, mse, or a number b from -{_MAX_EXPONENT} to {_MAX_EXPONENT}."
    if fault := _NOT_ROBUST.get(_ALSO_KNOWN_AS.get(name, name)):
        raise InputError(
            f"{name.upper()} misranks variance forecasts. The true variance is never seen, only a "
            f"noisy proxy whose mean is right, and {name.upper()} rewards the proxy's {fault[0]} "
            f"instead. Against squared normal returns, a forecast of {fault[1]:g} times the true "
            f"variance beats the true variance itself. {remedy}"
        )
    try:
        b = _EXPONENTS[name] if name in _EXPONENTS else float(name)
    except ValueError:
        b = math.nan
    if not abs(b) <= _MAX_EXPONENT:
        raise InputError(
            f"{loss!r} is not in the robust family of losses; one outside it can prefer a wrong "
            f"forecast to the true variance. {remedy}"
        )
    return b


def loss_name(b: float) -> str:
    return next((name.upper() for name, known in _EXPONENTS.items() if known == b), f"b = {b:g}")


def robust_loss(target: ArrayLike, forecast: ArrayLike, loss: str | float = "qlike") -> Floats:
    """Each session's loss, or NaN where it is not defined.

    A b below 0 punishes forecasts that are too low more than those too high. b = 0 is half the
    squared error, and the only member that takes a variance below zero.

    >>> robust_loss([1.0, 1.0, 1.0], [0.5, 1.0, 2.0]).round(3)
    array([0.307, 0.   , 0.193])
    """
    b = loss_exponent(loss)
    y, h = np.asarray(target, dtype=np.float64), np.asarray(forecast, dtype=np.float64)
    if b == 0:
        return (y - h) ** 2 / 2
    with np.errstate(all="ignore"):
        if b == -2:
            value = y / h - np.log(y / h) - 1
        elif b == -1:
            value = h - y + np.where(y == 0, 0, y * np.log(y / h))
        else:
            value = (y ** (b + 2) - h ** (b + 2)) / ((b + 1) * (b + 2))
            value += loss_slope(h, b) * (y - h)
    return np.where((y >= 0) & (h > 0) & np.isfinite(value), value, np.nan)


def loss_slope(forecast: Floats, b: float) -> Floats:
    """Patton's C. Two forecasts' losses differ by a line in the target, whose slope is ΔC."""
    with np.errstate(all="ignore"):
        return -np.log(forecast) if b == -1 else -(forecast ** (b + 1)) / (b + 1)
