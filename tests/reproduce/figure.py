"""One published figure, and ours."""

from typing import NamedTuple

import numpy as np


class Figure(NamedTuple):
    source: str
    name: str
    published: str
    """As printed, so that its rounding is known."""
    ours: float
    error: float
    """One standard error of `ours`."""
    published_error: float = 0.0
    """The same for a figure that the paper itself simulated."""

    @property
    def agrees(self):
        """Within three standard errors, plus the paper's rounding."""
        rounding = 0.5 * 10.0 ** -len(self.published.partition(".")[2])
        allowed = 3 * np.hypot(self.error, self.published_error) + rounding
        return abs(self.ours - float(self.published)) <= allowed


def from_batches(source, name, published, estimates):
    """A figure from the estimates of independent batches."""
    error = np.std(estimates, ddof=1) / np.sqrt(len(estimates))
    return Figure(source, name, published, float(np.mean(estimates)), float(error))
