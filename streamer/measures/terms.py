"""The terms that the catalogue and the kernels share."""

import re
from enum import IntEnum, auto
from typing import NamedTuple

STEP_PATTERN = r"[1-9]\d{0,6}(?:s|min|h|tick)"

_UNIT = {"s": 1, "min": 60, "h": 3600, "tick": 1}


class Sampling(IntEnum):
    """What ends an interval. The numbers are stored, so they never change."""

    CLOCK = 0
    """Every `size` seconds of trading time."""
    TICKS = 1
    """Every `size` ticks."""
    PACED_TICKS = 2
    """As many ticks as came in `size` seconds, on average, in the previous session."""
    ACTIVE_SECONDS = 3
    """Every second that has a tick."""


class Step(NamedTuple):
    """Such as ``30s``, ``5min``, ``1h`` or ``50tick``."""

    sampling: Sampling
    size: int

    @classmethod
    def parse(cls, text: str) -> "Step":
        count, unit = re.findall(r"\d+|\D+", text)
        return cls(Sampling.TICKS if unit == "tick" else Sampling.CLOCK, int(count) * _UNIT[unit])


class Formula(IntEnum):
    """A branch of `streamer.measures.formulas`, in groups by what they read."""

    # a grid's sums
    RV = auto()
    RV_UP = auto()
    RV_DOWN = auto()
    RAV = auto()
    RAV_UP = auto()
    RAV_DOWN = auto()
    RAV_HIGH = auto()
    RAV_LOW = auto()
    RAV_RANGE = auto()
    RR = auto()
    MAX_ABS = auto()
    BPV = auto()
    MINRV = auto()
    MEDRV = auto()
    RQ = auto()
    TPQ = auto()
    JUMP_Z = auto()
    # a subsample
    RV_AVG = auto()
    TSRV = auto()
    TSRV_ADJ = auto()
    # autocovariances
    FLAT_TOP = auto()
    RK = auto()
    # no grid
    RANGE = auto()
    OPEN_TO_CLOSE = auto()
    NOISE_VAR = auto()


class Depth(IntEnum):
    """How many of its sums a grid keeps. Each level includes those before it."""

    SQUARES = 0
    POWERS = 1
    TRIPOWER = 2
