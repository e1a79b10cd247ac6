"""The model confidence set of Hansen, Lunde and Nason (2011)."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from streamer.evaluate.bootstrap import DRAWS, LEVEL, block_length
from streamer.evaluate.extra import require
from streamer.evaluate.series import columns, complete_rows


def model_confidence_set(
    losses: Mapping[str, ArrayLike], *, horizon: int = 1, seed: int = 0
) -> dict[str, float]:
    """Each model's p-value. Those at 0.05 or more are the set that holds the best at 95%."""
    rows = complete_rows(columns(*losses.values()))
    # arch divides by the spread of each pair's difference, so equal models go in as one.
    distinct, model_of = np.unique(rows, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return dict.fromkeys(losses, 1.0)
    test = require("arch.bootstrap").MCS(
        distinct / np.abs(distinct).mean(),
        size=LEVEL,
        reps=DRAWS,
        block_size=max(block_length(len(rows)), horizon),
        seed=seed,
    )
    test.compute()
    p_values = test.pvalues["Pvalue"]
    return {name: float(p_values[i]) for name, i in zip(losses, model_of.ravel(), strict=True)}
