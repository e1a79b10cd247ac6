"""The compiled core of every GARCH fit: hₙ = ω + α xₙ₋₁ + β hₙ₋₁, fitted to observations yₙ.

The driver x and the observations y are variances of about 1, and NaN where unknown. Both of
Visser's quasi-likelihoods have the score e·∇h/h and the information (∇h/h)(∇h/h)′, with the
residual e = y/h − 1 for the Gaussian and log(y/h) for the log-Gaussian. So one optimiser serves:
Fisher scoring, damped as by Levenberg and Marquardt, within bounds.
"""

from typing import NamedTuple

import numpy as np

from streamer.jit import inline, lean_kernel
from streamer.measures.proxy import Floats

LEAST_OMEGA = 1e-10
MAX_STEPS = 500
_TOLERANCE = 1e-8
"""The search ends when a step promises less than this of the total loss."""


class Sample(NamedTuple):
    driver: Floats
    observed: Floats
    start: float
    """x and h before the first session."""
    log_gaussian: bool


class Limit(NamedTuple):
    """The constraint α·mean + β ≤ persistence, where `mean` is that of x/h."""

    persistence: float
    mean: float


class _Level(NamedTuple):
    """h, and its derivatives by the three parameters."""

    h: float
    by_omega: float
    by_alpha: float
    by_beta: float


def path(omega: float, alpha: float, beta: float, driver: Floats, start: float) -> Floats:
    """Four rows: h for each session and the one after, and ∇h/h by ω, α and β."""
    result = np.empty((4, len(driver) + 1))
    _path(omega, alpha, beta, driver, start, result)
    return result


def minimise(
    sample: Sample, limit: Limit, omega: float, alpha: float, beta: float
) -> tuple[float, float, float, float]:
    """The loss, ω, α and β at the optimum nearest a starting point. The loss is inf on failure."""
    alpha = min(alpha, 0.99 * limit.persistence / limit.mean)
    point = np.array([omega, alpha, min(beta / (limit.persistence - alpha * limit.mean), 1.0)])
    loss = _minimise(sample, limit, point, np.empty(3), np.empty((3, 3, 4)))
    omega, alpha, share = point.tolist()
    return loss, omega, alpha, share * (limit.persistence - alpha * limit.mean)


@inline
def _advance(level: _Level, x: float, omega: float, alpha: float, beta: float) -> _Level:
    carried = beta
    if np.isnan(x):  # the model's own forecast stands in
        x, carried = level.h, alpha + beta
    return _Level(
        omega + alpha * x + beta * level.h,
        1 + carried * level.by_omega,
        x + carried * level.by_alpha,
        level.h + carried * level.by_beta,
    )


@lean_kernel
def _path(
    omega: float, alpha: float, beta: float, driver: Floats, start: float, result: Floats
) -> None:
    level, x = _Level(start, 0.0, 0.0, 0.0), start
    for n in range(len(driver) + 1):
        level = _advance(level, x, omega, alpha, beta)
        inverse = 1 / level.h
        result[0, n] = level.h
        result[1, n] = level.by_omega * inverse
        result[2, n] = level.by_alpha * inverse
        result[3, n] = level.by_beta * inverse
        x = driver[n] if n < len(driver) else np.nan


@inline
def _evaluate(sample: Sample, limit: Limit, point: Floats, system: Floats) -> float:
    """The loss at a point. `system` gets the information, and the score as a fourth column.

    A point is ω, α, and β as a share of the room that α leaves it, so its bounds are a box.
    """
    omega, alpha, share = point[0], point[1], point[2]
    room = limit.persistence - alpha * limit.mean
    level, x = _Level(sample.start, 0.0, 0.0, 0.0), sample.start
    loss = ww = wa = ws = aa = sa = ss = we = ae = se = 0.0
    product = 1.0  # of the h whose logarithms are not yet in the loss: one log serves many
    for n in range(len(sample.driver)):
        level = _advance(level, x, omega, alpha, share * room)
        x, y = sample.driver[n], sample.observed[n]
        if np.isnan(y):
            continue
        inverse = 1 / level.h
        if sample.log_gaussian:
            e = np.log(y * inverse)
            loss += e * e / 2
        else:
            e = y * inverse - 1
            loss += e
            product *= level.h
            if not 1e-100 < product < 1e100:
                loss, product = loss + np.log(product), 1.0
        w = level.by_omega * inverse
        a = (level.by_alpha - share * limit.mean * level.by_beta) * inverse
        s = room * level.by_beta * inverse
        ww, wa, ws, we = ww + w * w, wa + w * a, ws + w * s, we + w * e
        aa, sa, ae = aa + a * a, sa + s * a, ae + a * e
        ss, se = ss + s * s, se + s * e
    rows = ((ww, wa, ws, we), (wa, aa, sa, ae), (ws, sa, ss, se))
    for i in range(3):
        for j in range(4):
            system[i, j] = rows[i][j]
    return loss + np.log(product)


@inline
def _propose(
    point: Floats, limit: Limit, system: Floats, damping: float, work: Floats, trial: Floats
) -> float:
    """Put the damped scoring step in `trial`, and return the fall in loss that it promises.

    A parameter stays where it is if it lies on a bound and its score points outwards.
    """
    lower, upper = (LEAST_OMEGA, 0.0, 0.0), (np.inf, limit.persistence / limit.mean, 1.0)
    for i in range(3):
        held = point[i] >= upper[i] if system[i, 3] > 0 else point[i] <= lower[i]
        for j in range(4):
            work[i, j] = 0.0 if held else system[i, j]
        work[i, i] = work[i, i] * (1 + damping) + 1e-12
    for i in range(3):  # Gauss-Jordan elimination, which a definite matrix needs no pivots for
        for k in range(3):
            factor = work[k, i] / work[i, i] if k != i else 0.0
            for j in range(4):
                work[k, j] -= factor * work[i, j]
    promise = 0.0
    for i in range(3):
        change = work[i, 3] / work[i, i]
        promise += change * system[i, 3] / 2
        trial[i] = min(max(point[i] + change, lower[i]), upper[i])
    return promise


@lean_kernel
def _minimise(sample: Sample, limit: Limit, point: Floats, trial: Floats, scratch: Floats) -> float:
    system, trial_system, work = scratch[0], scratch[1], scratch[2]
    loss, damping = _evaluate(sample, limit, point, system), 1e-3
    for _ in range(MAX_STEPS):
        promise = _propose(point, limit, system, damping, work, trial)
        if not promise > _TOLERANCE:
            return loss if np.isfinite(loss + promise) else np.inf
        trial_loss = _evaluate(sample, limit, trial, trial_system)
        kept = (loss - trial_loss) / promise
        if kept > 0:
            loss, system, trial_system = trial_loss, trial_system, system
            point[0], point[1], point[2] = trial[0], trial[1], trial[2]
        damping = max(damping / 5, 1e-9) if kept > 0.3 else max(damping * 4, 1e-4)
    return np.inf
