"""Which measure to trust: as a proxy that drives a model, and as an estimate of the variance."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

import numpy as np

from streamer import evaluate
from streamer.errors import InputError
from streamer.evaluate.bootstrap import Comparison
from streamer.evaluate.regressions import Regression
from streamer.measures.catalogue import is_variance
from streamer.report.history import BENCHMARK, History
from streamer.report.section import Section, require_sessions, sessions_with_all
from streamer.ticks import Floats

FITTED = "fitted combination"
MAX_PERIODS = 4
SESSIONS_PER_PERIOD = 60
SESSIONS_FOR_AR = 250
MAX_BIAS = 0.1

_HALVES = ("rv_up_", "rv_down_")
_NO_BENCHMARK = f"Measures are judged against {BENCHMARK}, which no full session has."


@dataclass(frozen=True)
class Period:
    first: date
    last: date
    prescaled_variance: dict[str, float]


@dataclass(kw_only=True)
class Proxies(Section):
    ranking: dict[str, Comparison] = field(default_factory=dict)
    periods: list[Period] = field(default_factory=list)


@dataclass(kw_only=True)
class Fit(Section):
    """The best combination of the components."""

    prescaled_variance: float | None = None
    held_out: Comparison | None = None
    """Weights from the first half against the proxy in use, on the second half."""


@dataclass(kw_only=True)
class Estimators(Section):
    level: dict[str, float] = field(default_factory=dict)
    """Each one's mean, over the benchmark's."""
    random_walk: dict[str, Comparison] = field(default_factory=dict)
    ar: dict[str, Comparison] = field(default_factory=dict)
    choice: str | None = None
    conditional: Regression | None = None
    """For `choice`, against the benchmark."""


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
        _require_benchmark(history)
        candidates = result.keep_reliable(candidates, BENCHMARK)
        result.sessions = sessions_with_all(candidates)
        dates = [day.session for day, full in zip(history.days, history.full, strict=True) if full]
        if (count := min(MAX_PERIODS, len(rv) // SESSIONS_PER_PERIOD)) > 1:
            for start, stop in pairwise(len(rv) * part // count for part in range(count + 1)):
                scores = evaluate.prescaled_variances(candidates, rv, period=slice(start, stop))
                result.periods.append(Period(dates[start], dates[stop - 1], scores))
        require_sessions(result.sessions, lost=1)
        result.ranking = evaluate.rank_proxies(candidates, rv)
    return result


def fit_combination(
    history: History, components: Sequence[str]
) -> tuple[dict[str, float | None], Fit]:
    """The fitted weights, and how well they do."""
    weights: dict[str, float | None] = dict.fromkeys(components)
    result = Fit()
    candidates, rv = on_full_sessions(history)
    with result.as_far_as_possible():
        _require_benchmark(history)
        if absent := [name for name in components if name not in candidates]:
            raise InputError(f"The data lacks {', '.join(absent)}; --components names others.")
        parts = {name: candidates[name] for name in components}
        result.sessions = sessions_with_all(parts)
        best = evaluate.combine_proxies(parts, rv)
        weights.update(best.weights)
        result.prescaled_variance = evaluate.prescaled_variances({FITTED: best.values}, rv)[FITTED]

        require_sessions(result.sessions, lost=31)
        half = len(rv) // 2
        later = evaluate.combine_proxies(parts, rv, period=slice(half)).values
        later[:half] = np.nan
        rivals = {FITTED: later, "proxy": candidates["proxy"]}
        result.held_out = evaluate.rank_proxies(rivals, rv, benchmark="proxy")[FITTED]
    return weights, result


def rank_estimators(history: History, b: float) -> Estimators:
    result = Estimators()
    candidates = {
        name: values
        for name, values in history.measures.items()
        if is_variance(name) and not name.startswith(_HALVES)
    }
    if history.has_own_proxy:
        candidates["proxy"] = np.array([day.proxy.variance for day in history.days], np.float64)
    candidates = {
        name: np.where(values > 0, values, np.nan)[history.full]
        for name, values in candidates.items()
    }
    with result.as_far_as_possible():
        _require_benchmark(history)
        candidates = result.keep_reliable(candidates, BENCHMARK)
        rv = candidates[BENCHMARK]
        result.sessions = sessions_with_all(candidates)
        for name, values in candidates.items():
            if (both := np.isfinite(values + rv)).any():
                result.level[name] = float(values[both].sum() / rv[both].sum())
        if len(candidates) == 1:
            raise InputError(f"The data has no estimator of variance to set against {BENCHMARK}.")
        require_sessions(result.sessions, lost=1)
        result.random_walk = evaluate.rank_estimators(candidates, rv, loss=b)
        if result.sessions >= SESSIONS_FOR_AR:
            with suppress(InputError):
                result.ar = evaluate.rank_estimators(candidates, rv, loss=b, ar_order=1)
        result.choice = _choose(result)
        with suppress(InputError):
            chosen = candidates[result.choice]
            result.conditional = evaluate.compare_conditionally(chosen, rv, rv, loss=b)
    return result


def _choose(result: Estimators) -> str:
    """The best estimator at the benchmark's level, and a proven one if there is any.

    Where variance reverts to its mean, a random walk under QLIKE flatters any estimator that runs
    high, such as one swollen by noise. The benchmark is taken to be unbiased, so a level far
    from its own rules a candidate out.
    """
    level = [name for name in result.random_walk if is_level(result.level[name])]
    return next((name for name in level if result.random_walk[name].verdict == "better"), level[0])


def is_level(level: float) -> bool:
    return abs(level - 1) <= MAX_BIAS


def _require_benchmark(history: History) -> None:
    if BENCHMARK not in history.measures:
        raise InputError(_NO_BENCHMARK)
