"""Patton, "Volatility forecast comparison using imperfect volatility proxies", Tables 1 and 2.

The true variance is 1. Each figure is the constant forecast with the least mean loss.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from streamer.evaluate import robust_loss
from tests.reproduce.figure import from_batches

LOSSES = {
    "MSE": lambda proxy, forecast: robust_loss(proxy, forecast, "mse"),
    "QLIKE": lambda proxy, forecast: robust_loss(proxy, forecast, "qlike"),
    "MAE": lambda proxy, forecast: np.abs(proxy - forecast),
    "MSE-LOG": lambda proxy, forecast: np.log(proxy / forecast) ** 2,
}
PUBLISHED = {
    ("Table 1", "squared return", 1): ("1.00", "1.00", "0.45", "0.28"),
    ("Table 2", "RV of 13 returns", 13): ("1.00", "1.00", "0.95", "0.91"),
    ("Table 2", "RV of 78 returns", 78): ("1.00", "1.00", "0.99", "0.98"),
}


def winner(loss, proxy):
    return minimize_scalar(lambda forecast: loss(proxy, forecast).mean(), bounds=(0.05, 4)).x


def figures(days, seed):
    random = np.random.default_rng(seed)
    for (table, proxy, returns), row in PUBLISHED.items():
        batches = random.chisquare(returns, (20, days // 20)) / returns
        for (name, loss), published in zip(LOSSES.items(), row, strict=True):
            winners = [winner(loss, batch) for batch in batches]
            label = f"best forecast under {name}, {proxy}"
            yield from_batches(f"Patton (losses) {table}", label, published, winners)
