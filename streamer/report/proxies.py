"""Which proxy tracks volatility best, whatever its scale, and how best to combine several."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

import numpy as np

from streamer import evaluate
from streamer.errors import InputError
from streamer.evaluate.bootstrap import Comparison
from streamer.evaluate.series import MIN_SESSIONS, columns, complete_rows
from streamer.measures.proxy import prescaler
from streamer.report.history import BENCHMARK, NOISE_ROBUST, History
from streamer.report.section import (
    Section,
    marked_last,
    require_benchmark,
    require_sessions,
    sessions_with_all,
)
from streamer.ticks import Floats

FITTED = "fitted combination"
MAX_PERIODS = 4
SESSIONS_PER_PERIOD = 60
MIN_RESPONSE = 0.9


@dataclass(frozen=True)
class Period:
    first: date
    last: date
    prescaled_variance: dict[str, float]


@dataclass(kw_only=True)
class Proxies(Section):
    ranking: dict[str, Comparison] = field(default_factory=dict)
    damped: dict[str, float] = field(default_factory=dict)
    """Those that clearly move less than volatility does, and by how many percent for each one."""
    periods: list[Period] = field(default_factory=list)


@dataclass(kw_only=True)
class Fit(Section):
    """The best combination of the components."""

    prescaled_variance: float | None = None
    held_out: Comparison | None = None
    """Weights from the first half against the proxy in use, on the second half."""


def on_full_sessions(history: History) -> tuple[dict[str, Floats], Floats]:
    """The candidate proxies, and ``rv_5min``."""
    candidates = {name: values[history.full] for name, values in history.volatilities.items()}
    return candidates, history.measure(BENCHMARK)[history.full]


def rank_proxies(history: History) -> Proxies:
    result = Proxies()
    candidates, rv = on_full_sessions(history)
    if not history.has_own_proxy:
        del candidates["proxy"]
    with result.as_far_as_possible():
        require_benchmark(history)
        candidates = result.keep_reliable(candidates)
        result.sessions = sessions_with_all(candidates)
        dates = [day.session for day, full in zip(history.days, history.full, strict=True) if full]
        if (count := min(MAX_PERIODS, len(rv) // SESSIONS_PER_PERIOD)) > 1:
            for start, stop in pairwise(len(rv) * part // count for part in range(count + 1)):
                scores = evaluate.prescaled_variances(candidates, rv, period=slice(start, stop))
                result.periods.append(Period(dates[start], dates[stop - 1], scores))
        require_sessions(result.sessions, lost=1)
        result.damped = _damped(candidates)
        result.ranking = marked_last(evaluate.rank_proxies(candidates, rv), result.damped)
    return result


def _damped(candidates: dict[str, Floats]) -> dict[str, float]:
    """The prescaled variance assumes that a proxy is proportional to volatility. One that is
    mostly noise hardly moves, and scores well for that. Its response is the slope of its log on
    the reference's, with earlier days as the instrument, since the same day's errors are shared."""
    reference = candidates.get(NOISE_ROBUST, candidates[BENCHMARK])
    with np.errstate(divide="ignore"):
        logs = np.log(columns(prescaler(reference**2), reference, *candidates.values()))
    logs = complete_rows(logs)
    past, today, *proxies = (logs - logs.mean(axis=0)).T
    damped = {}
    if (persistence := past @ today) > 0:
        for name, proxy in zip(candidates, proxies, strict=True):
            response = past @ proxy / persistence
            error = np.linalg.norm(past * (proxy - response * today)) / persistence
            if response + 2 * error < MIN_RESPONSE:
                damped[name] = float(response)
    return damped


def fit_combination(
    history: History, components: Sequence[str]
) -> tuple[dict[str, float | None], Fit]:
    """The fitted weights, and how well they do."""
    weights: dict[str, float | None] = dict.fromkeys(components)
    result = Fit()
    candidates, rv = on_full_sessions(history)
    with result.as_far_as_possible():
        require_benchmark(history)
        if absent := [name for name in components if name not in candidates]:
            raise InputError(f"The data lacks {', '.join(absent)}; --components names others.")
        parts = {name: candidates[name] for name in components}
        result.sessions = sessions_with_all(parts)
        best = evaluate.combine_proxies(parts, rv)
        weights.update(best.weights)
        result.prescaled_variance = evaluate.prescaled_variances({FITTED: best.values}, rv)[FITTED]

        require_sessions(result.sessions, lost=MIN_SESSIONS + 1, tests="Tests out of sample")
        half = len(rv) // 2
        later = evaluate.combine_proxies(parts, rv, period=slice(half)).values
        later[:half] = np.nan
        rivals = {FITTED: later, "proxy": candidates["proxy"]}
        result.held_out = evaluate.rank_proxies(rivals, rv, benchmark="proxy")[FITTED]
    return weights, result
