"""Runs every kernel once on made-up data, so that no tick and no close waits for the compiler."""

import time
from datetime import date
from itertools import islice

import msgspec
import numpy as np

from streamer.config import Config, EngineSettings
from streamer.config.forecast import ForecastSettings
from streamer.config.market import Market
from streamer.engine.core import Core, upcoming_sessions
from streamer.engine.json_lines import each_encoded
from streamer.engine.output import Messages
from streamer.engine.sessions.calendar import calendar_of
from streamer.engine.sessions.closing import close_row
from streamer.engine.sessions.timer import Timer
from streamer.engine.state.instrument import Instrument
from streamer.forecast.forecaster import Forecaster, required_measures
from streamer.forecast.outlook import Outlook
from streamer.measures.catalogue import is_variance
from streamer.messages import PROFILE_BINS, Profile
from streamer.sources.payloads import Decoder, encode_arrow
from streamer.ticks import DailyRow, Ticks

_SESSIONS = 300


def warm_up_engine(config: Config) -> None:
    ticks = [
        {"symbol": "A", "time": f"2024-01-0{day}T00:0{minute}:00Z", "price": 1 + minute, "id": "1"}
        for day in (1, 2)
        for minute in range(9)
    ]
    decoder = Decoder(config)
    batch = decoder.decode([("", msgspec.json.encode(ticks))]).ticks
    decoder.decode([("", encode_arrow(batch))])
    core = Core(EngineSettings(calendar="24/7"))
    core.process(batch, out := Messages())
    list(each_encoded(out))
    core.process(Ticks(batch.symbol, batch.time_ns, batch.price), Messages())
    Timer(core).note(0)
    for market in (config, *map(config.market, config.symbols)):
        calendar_of(market).at(time.time_ns())


def warm_up_models(settings: ForecastSettings) -> None:
    market = Market(calendar="24/7")
    calendar = calendar_of(market)
    instrument, forecaster = (
        Instrument("A", market, calendar, Outlook.initial(settings)),
        Forecaster(settings),
    )
    names, random = required_measures(settings), np.random.default_rng(0)
    shares = [1.0] * PROFILE_BINS
    for session in islice(calendar.since(date(2024, 1, 1)), _SESSIONS):
        measures = {n: random.uniform(0.01, 0.02) ** (1 + is_variance(n)) for n in names}
        stated = {"open": 100.0, "profile": Profile(shares, shares)}
        row = DailyRow("A", session.day, random.uniform(99, 101), measures, stated)
        instrument.last = close_row(instrument, session, row, names)
        forecast, instrument.outlook = forecaster.close(
            instrument.last, upcoming_sessions(calendar, session.day)
        )
        if all(model.status == "ok" for model in forecast.models.values()):
            return
