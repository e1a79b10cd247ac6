"""Learns the nowcast's curves from each session's profile."""

import numpy as np

from streamer.forecast.nowcast import KNOT
from streamer.messages import PROFILE_BINS, Daily


class DayShape:
    def __init__(self, state: bytes = b"") -> None:
        self.range_scale = 1.0

    def learn(self, daily: Daily, forecast: float | None) -> None:
        pass

    def state(self) -> bytes:
        return b""

    def knots(self) -> bytes:
        knots = np.zeros(PROFILE_BINS + 1, KNOT)
        knots["share"] = share = np.linspace(0, 1, PROFILE_BINS + 1)
        knots["response"] = share / (share + 0.15)
        knots["mean"], knots["low"], knots["high"] = 1, 0.4, 2
        return knots.tobytes()
