"""How often to sample a price that is seen with noise.

Andersen, Bollerslev and Meddahi, "Realized volatility forecasting and market microstructure
noise", section 3.3. The noise is taken to be independent from tick to tick.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from streamer.errors import InputError
from streamer.evaluate.series import columns, complete_rows


@dataclass(frozen=True)
class OptimalSampling:
    """Intervals are shares of the session, so 1/h is a number of returns a day."""

    noise_variance: float
    noise_to_signal: float
    """The noise variance over the mean daily variance."""
    h1: float
    """Gives realized variance its least mean squared error: for measuring (eq. 3.15)."""
    h2: float
    """Gives it its least variance: for forecasting, where a regression undoes bias (eq. 3.19)."""


def volatility_signature(realized_variances: Mapping[float, ArrayLike]) -> dict[float, float]:
    """The mean realized variance at each sampling interval, over the sessions that have all."""
    steps = sorted(realized_variances)
    rows = complete_rows(columns(*(realized_variances[step] for step in steps)), at_least=1)
    return dict(zip(steps, rows.mean(axis=0).tolist(), strict=True))


def optimal_sampling(
    *,
    variance: float,
    noise_var: float,
    tick_returns: float,
    quarticity: float,
    quarticity_returns: float,
    noise_kurtosis: float = 3.0,
) -> OptimalSampling:
    """The best intervals, from means over many sessions. Without noise, both are zero.

    `variance` is the mean of a noise-robust measure. `noise_var` is that of the measure of that
    name, taken from `tick_returns` returns a day, and `quarticity` that of a realized quarticity
    taken from `quarticity_returns`. The first is cleared of the signal in it, and the second of
    the noise (eq. 2.16 and 2.18).
    """
    if not all(x > 0 for x in (variance, tick_returns, quarticity_returns, noise_kurtosis)):
        raise InputError(
            "The variance, the kurtosis and the numbers of returns must be above zero."
        )
    noise = max(noise_var - variance / (2 * tick_returns), 0.0)
    bias = 2 * quarticity_returns * noise
    true_quarticity = max(quarticity - bias * (2 * variance + bias), variance**2)
    return OptimalSampling(
        noise_variance=noise,
        noise_to_signal=noise / variance,
        h1=(4 * noise**2 / true_quarticity) ** (1 / 3),
        h2=(2 * noise**2 * noise_kurtosis / true_quarticity) ** (1 / 2),
    )
