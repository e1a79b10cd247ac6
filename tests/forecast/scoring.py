"""Lines up a replay's forecasts with what then happened."""

import numpy as np
import pandas as pd

from streamer.messages import HORIZONS


def outcomes(messages):
    """A row for each session: rv_5min, and the forecasts that were made for it the evening before.

    Column ``(name, horizon)`` is a model's `session_variance`; ``("actual", horizon)`` is the sum
    of rv_5min over that many sessions of the data.
    """
    rv = pd.Series({m.session: m.measures["rv_5min"] for m in messages if m.kind == "daily"})
    made = {
        m.target_session: {
            (name, int(horizon)): total
            for name, model in m.models.items()
            for horizon, total in (model.session_variance or {}).items()
        }
        for m in messages
        if m.kind == "forecast"
    }
    # After a session that the data lacks, the latest forecast is the one a desk would have.
    table = pd.DataFrame.from_dict(made, orient="index").reindex(rv.index, method="ffill")
    for horizon in HORIZONS:
        table["actual", horizon] = rv.rolling(horizon).sum().shift(1 - horizon)
    return table


def nowcasts(messages, clock, zone):
    """The nowcast at a time of day such as "10:30", for each session."""
    rows = {
        m.session: (m.nowcast.session_variance, m.nowcast.low, m.nowcast.high)
        for m in messages
        if m.kind == "intraday" and m.nowcast and f"{m.time.astimezone(zone):%H:%M}" == clock
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["middle", "low", "high"])


def baselines(market_data):
    """arch's GARCH(1,1) and a least-squares HAR on the E-mini's full sessions."""
    table = pd.read_csv(market_data / "expected" / "es_baselines.csv", parse_dates=["session"])
    return table.set_index(table.pop("session").dt.date)


def loss(table, name, horizon=1):
    excess = (table["actual", horizon] / table[name, horizon])[table["actual", horizon].notna()]
    return float((excess - np.log(excess) - 1).mean(skipna=False))
