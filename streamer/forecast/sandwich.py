"""The sandwich covariance of a GARCH fit, and the efficiency that a proxy gains over returns.

Visser, "Garch parameter estimation using high-frequency data", equations 13, 17, 18 and 28. Each
session pulls on the estimates by A⁻¹sₙ, and the pulls' sum of squares is A⁻¹BA⁻¹.
"""

import numpy as np

from streamer.forecast.qml import Sample
from streamer.forecast.series import invert
from streamer.jit import inline, lean_kernel
from streamer.measures.proxy import Floats


def sandwich(sample: Sample, path: Floats, *, with_mean: bool) -> tuple[Floats, float]:
    """The covariance of ω, α, β and the mean of x/h, and the efficiency.

    That mean sets the scale of a fit to a proxy. Unless `with_mean`, it counts as known.
    """
    covariance = np.zeros((4, 4))
    efficiency = _sandwich(sample, path, with_mean, np.zeros((3, 3)), np.zeros((2, 4)), covariance)
    return covariance, efficiency


@inline
def _residual(sample: Sample, path: Floats, n: int) -> float:
    relative = sample.observed[n] / path[0, n]
    return np.log(relative) if sample.log_gaussian else relative - 1


@lean_kernel
def _sandwich(
    sample: Sample, path: Floats, with_mean: bool, bread: Floats, work: Floats, covariance: Floats
) -> float:
    slope, pull = work[0], work[1]  # of the sum of x/h, and of one session
    observed = errors = squared_errors = driven = z2 = z4 = 0.0
    for n in range(len(sample.driver)):
        if sample.observed[n] >= 0:
            e = _residual(sample, path, n)
            observed, errors, squared_errors = observed + 1, errors + e, squared_errors + e * e
            for i in range(3):
                for j in range(3):
                    bread[i, j] += path[1 + i, n] * path[1 + j, n]
        if sample.driver[n] >= 0:
            z = sample.driver[n] / path[0, n]
            driven, z2, z4 = driven + 1, z2 + z, z4 + z * z
            for i in range(3):
                slope[i] -= path[1 + i, n] * z
    invert(bread)

    for n in range(len(sample.driver)):
        e = _residual(sample, path, n) if sample.observed[n] >= 0 else 0.0
        direct = sample.driver[n] / path[0, n] - z2 / driven if sample.driver[n] >= 0 else 0.0
        for i in range(3):
            pull[i] = e * (
                bread[i, 0] * path[1, n] + bread[i, 1] * path[2, n] + bread[i, 2] * path[3, n]
            )
        indirect = slope[0] * pull[0] + slope[1] * pull[1] + slope[2] * pull[2]
        pull[3] = (direct + indirect) / driven if with_mean else 0.0
        for i in range(4):
            for j in range(4):
                covariance[i, j] += pull[i] * pull[j]
    spread = squared_errors / observed - (errors / observed) ** 2
    return (z4 * driven / z2**2 - 1) / spread
