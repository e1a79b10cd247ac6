"""Checks the daily series that callers hand in."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from streamer.errors import InputError, did_you_mean
from streamer.ticks import Floats

MIN_SESSIONS = 30
"""With fewer, the sizes of the tests are far from what they claim."""


def columns(*series: ArrayLike) -> Floats:
    """The series side by side: a row is a session."""
    arrays = [np.asarray(one, dtype=np.float64) for one in series]
    shapes = {array.shape for array in arrays}
    if len(shapes) != 1 or arrays[0].ndim != 1:
        raise InputError(
            f"Got series of shapes {sorted(shapes)}. Give each one value a session, for the same "
            "sessions, with NaN where a value is unknown."
        )
    return np.column_stack(arrays)


def complete_rows(matrix: Floats, at_least: int = MIN_SESSIONS) -> Floats:
    """The sessions on which every column is known."""
    rows = matrix[np.isfinite(matrix).all(axis=1)]
    if len(rows) < at_least:
        raise InputError(f"This needs {at_least} usable sessions, and there are {len(rows)}.")
    return rows


def position(benchmark: str, names: Iterable[str]) -> int:
    known = list(names)
    if benchmark not in known:
        hint = did_you_mean(benchmark, known) or " Add it, or name another."
        raise InputError(f"The benchmark {benchmark!r} is not among the series.{hint}")
    return known.index(benchmark)


def shifted(series: Floats, lag: int) -> Floats:
    """Row t holds ``series[t - lag]``, or NaN where there is none. A negative lag is a lead."""
    source = np.arange(len(series)) - lag
    inside = (source >= 0) & (source < len(series))
    result = np.full(len(series), np.nan)
    result[inside] = series[source[inside]]
    return result
