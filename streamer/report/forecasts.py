"""Which model to trust."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamer import evaluate
from streamer.errors import InputError
from streamer.evaluate.bootstrap import LEVEL
from streamer.evaluate.regressions import MeanTest, Regression
from streamer.evaluate.series import MIN_SESSIONS
from streamer.report.history import History
from streamer.report.section import Section, require_benchmark
from streamer.ticks import Floats

_SESSIONS_PER_HORIZON = 10
"""Forecasts overlap, so a test needs this many stretches of the horizon's length."""


@dataclass(kw_only=True)
class Score:
    loss: float
    against_best: MeanTest | None = None
    confidence_set_p: float | None = None
    mincer_zarnowitz: Regression | None = None


@dataclass(kw_only=True)
class Contest(Section):
    """The models on one target, best first."""

    target: str
    horizon: int
    models: dict[str, Score] = field(default_factory=dict)

    @property
    def confidence_set(self) -> list[str]:
        """Empty if there was no test."""
        scores = self.models.items()
        return [name for name, score in scores if (score.confidence_set_p or 0) >= LEVEL]


def rank_models(history: History, target: str, horizon: int, b: float) -> Contest:
    result = Contest(target=target, horizon=horizon)
    outcome, forecasts = history.outcomes(target, horizon), history.forecasts(target, horizon)
    losses = {name: evaluate.robust_loss(outcome, made, b) for name, made in forecasts.items()}
    needed = max(MIN_SESSIONS, _SESSIONS_PER_HORIZON * horizon)
    names, rows = _common_sample(losses, needed, len(outcome))
    for name in sorted(losses.keys() - names):
        scored = np.isfinite(losses[name]).sum()
        reason = history.waiting.get(name) if not scored else None
        result.left_out[name] = (reason or f"only {scored:,} scored forecasts").rstrip(".")

    with result.as_far_as_possible():
        if not losses:
            raise InputError("The data has no forecast messages.")
        require_benchmark(history)
        result.sessions = int(rows.sum())
        names.sort(key=lambda name: losses[name][rows].mean())
        losses = {name: losses[name][rows] for name in names}
        result.models = {name: Score(loss=float(loss.mean())) for name, loss in losses.items()}
        if result.sessions < needed:
            raise InputError(
                f"The tests need {needed} scored forecasts, "
                f"{needed - result.sessions} more than there are."
            )
        p_values = evaluate.model_confidence_set(losses, horizon=horizon)
        for name, score in result.models.items():
            score.confidence_set_p = p_values[name]
            best = losses[names[0]]
            score.against_best = evaluate.diebold_mariano(losses[name], best, horizon=horizon)
            with suppress(InputError):
                pair = outcome[rows], forecasts[name][rows]
                score.mincer_zarnowitz = evaluate.mincer_zarnowitz(*pair, horizon=horizon)
    return result


def _common_sample(
    losses: dict[str, Floats], needed: int, sessions: int
) -> tuple[list[str], NDArray[np.bool_]]:
    """The models to compare, and the sessions on which all of them were scored.

    A model that has only just warmed up waits, rather than cut everyone's sample to a sliver.
    """
    scored = {name: np.isfinite(loss) for name, loss in losses.items()}
    longest = max((int(rows.sum()) for rows in scored.values()), default=0)
    least = max(1, min(needed, longest), longest // 4)
    names, common = [], np.full(sessions, longest > 0)
    for name in sorted(scored, key=lambda name: -scored[name].sum()):
        if np.sum(common & scored[name]) >= least:
            names.append(name)
            common &= scored[name]
    return names, common
