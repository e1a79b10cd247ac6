"""What the parts of a report share."""

from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from streamer.errors import InputError
from streamer.evaluate.bootstrap import Comparison
from streamer.evaluate.series import MIN_SESSIONS
from streamer.report.history import BENCHMARK, History
from streamer.ticks import Floats


@dataclass(kw_only=True)
class Section:
    """A part of the report. It holds as much as the data allows, and says why it has no more."""

    sessions: int = 0
    """How many it compares on."""
    left_out: dict[str, str] = field(default_factory=dict)
    """Candidates, with the reason."""
    missing: str | None = None

    @contextmanager
    def as_far_as_possible(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.missing = self.missing or str(error)

    def keep_reliable(self, candidates: Mapping[str, Floats]) -> dict[str, Floats]:
        """Candidates are compared on the sessions that have them all, so one with many holes
        would cost the others their sample, and be excused its own worst days."""
        known = candidates[BENCHMARK] > 0
        allowed = max(2, known.sum() // 50)
        kept = {}
        for name, values in candidates.items():
            if (holes := np.sum(known & ~(values > 0))) <= allowed:
                kept[name] = values
            else:
                self.left_out[name] = f"unknown or not above zero on {holes:,} sessions"
        return kept


def marked_last(ranking: dict[str, Comparison], marked: Container[str]) -> dict[str, Comparison]:
    return dict(sorted(ranking.items(), key=lambda item: item[0] in marked))


def require_benchmark(history: History) -> None:
    if BENCHMARK not in history.measures:
        raise InputError(f"This needs {BENCHMARK}, which no full session has.")


def require_sessions(usable: int, lost: int, tests: str = "The tests") -> None:
    """`lost` more are spent on leads, lags and fitting."""
    if usable < MIN_SESSIONS + lost:
        raise InputError(
            f"{tests} need {MIN_SESSIONS + lost} usable sessions, "
            f"{MIN_SESSIONS + lost - usable} more than there are."
        )


def sessions_with_all(series: Mapping[str, Floats]) -> int:
    return int(np.all([values > 0 for values in series.values()], axis=0).sum())
