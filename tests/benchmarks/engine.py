"""The engine against other tools, on one core: ``python -m tests.benchmarks.engine``.

The peers compute the day's ``rv_5min`` alone, and must give our answer. Rates are medians over the
rounds, and a ratio is taken within each round.
"""

import gc
import time
import tracemalloc
from collections import deque
from datetime import date
from functools import partial

import numba
import numpy as np
import pandas as pd

from streamer import Config, Engine
from streamer.engine.json_lines import json_lines
from streamer.engine.sessions.calendar import calendar_of
from streamer.measures.grids import autocovariance
from streamer.sources.simulator import Simulation, simulate, symbol_names
from streamer.ticks import Labels, Ticks
from tests.benchmarks.peers import PEERS

TICKS = 10_000_000
BATCH = 1_000_000
SESSION = calendar_of(Config()).following(date(2024, 3, 10), 1)[0]

ALONE, WITH_MODELS = "rv_5min, no model run", "rv_5min and the models"
WHOLE, AS_JSON = "defaults, with the close", "the same, all as JSON"
RV_ONLY = {"measures": ["rv_5min"], "clean": False, "intraday": False}
WAYS = {
    ALONE: RV_ONLY | {"forecasts": False},
    WITH_MODELS: RV_ONLY,
    "defaults, until the close": {"close": False},
    WHOLE: {},
    AS_JSON: {"as_json": True},
}


def even_market():
    market = Simulation(symbols=symbol_names(100), ticks_per_day=TICKS // 100)
    return next(simulate(market, [SESSION])).ticks


def uneven_market(symbols=5000):
    """By Zipf's law: the busiest symbol has a million ticks, and the median one about 440."""
    counts = TICKS / np.arange(1, symbols + 1) / np.sum(1 / np.arange(1, symbols + 1))
    names = symbol_names(symbols)
    parts = [
        next(simulate(Simulation(symbols=[name], ticks_per_day=round(count)), [SESSION])).ticks
        for name, count in zip(names, counts, strict=True)
    ]
    codes = np.repeat(np.arange(symbols, dtype=np.int32), [len(part) for part in parts])
    times, prices = (np.concatenate([getattr(p, c) for p in parts]) for c in ("time_ns", "price"))
    return Ticks(Labels(names, codes), times, prices).take(np.argsort(times, kind="stable"))


def ours(ticks, *, close=True, as_json=False, intraday=True, forecasts=True, **settings):
    engine = Engine(Config(**settings), intraday=intraday, forecasts=forecasts)
    for start in range(0, len(ticks), BATCH):
        messages = engine.process(ticks.take(slice(start, start + BATCH)))
        deque(json_lines(messages if as_json else []), maxlen=0)
    if not close:
        return None
    closing = engine.finish()
    deque(json_lines(closing if as_json else []), maxlen=0)
    days = (part for part in closing.parts if getattr(part, "kind", None) == "daily")
    return {day.symbol: day.measures["rv_5min"] for day in days}


def rates(jobs, rounds):
    """The jobs take turns, so that a slow spell of the machine falls on all alike."""
    seconds = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            started = time.process_time()
            job()
            seconds[name].append(time.process_time() - started)
    return {name: TICKS / np.array(each) / 1e6 for name, each in seconds.items()}


def ratio(rates, others):
    low, middle, high = np.percentile(rates / others, [25, 50, 75])
    return f"{middle:#.3g} ({low:#.3g} to {high:#.3g})"


def widest_vectors():
    """The registers in the machine code of the autocovariance update."""
    tables = Engine()._core.tables
    tables.add(1)
    own = tables.accumulators
    compiled = numba.njit(autocovariance._apply_block.py_func)
    compiled(own.grids[0, -1], tables.layout.grids[-1], own.buffers[0])
    code = compiled.inspect_asm(compiled.signatures[0])
    multiplies = [line for line in code.splitlines() if "mulpd" in line or "fmul\tv" in line]
    return next(
        (kind for kind in ("zmm", "ymm", "xmm", ".2d") if kind in "".join(multiplies)), "none"
    )


def held_bytes(ticks):
    """What the engine holds after these ticks, none of its messages being kept."""
    tracemalloc.start()
    engine = Engine()
    for start in range(0, len(ticks), 100_000):
        engine.process(ticks.take(slice(start, start + 100_000)))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held, sum(table[0].nbytes for table in engine._core.tables.accumulators)


def against_peers(even):
    peers = {name: load(even, SESSION.open_ns) for name, load in PEERS.items()}
    answer = pd.Series(ours(even, **WAYS[ALONE]))
    for peer in peers.values():
        pd.testing.assert_series_equal(pd.Series(peer())[answer.index], answer, rtol=1e-9, atol=0)

    gc.freeze()  # csp's ticks are millions of objects
    ways = [ALONE, WITH_MODELS, WHOLE]
    found = rates({way: partial(ours, even, **WAYS[way]) for way in ways} | peers, 11)
    print(f"{'':<28}rate  ours as a ratio (quartiles): {'; '.join(ways)}")
    for name in peers:
        ratios = "; ".join(ratio(found[way], found[name]) for way in ways)
        print(f"{name:<26}{np.median(found[name]):6.1f}  {ratios}")


def against_thin_symbols(even):
    markets = {"even": even, "uneven": uneven_market()}
    jobs = {
        (way, name): partial(ours, ticks, **WAYS[way])
        for way in WAYS
        for name, ticks in markets.items()
    }
    found = rates(jobs, 7)
    print(f"{'':<28}100 symbols  5,000 uneven  ratio (quartiles)")
    for way in WAYS:
        dense, sparse = found[way, "even"], found[way, "uneven"]
        print(f"{way:<28}{np.median(dense):11.1f}{np.median(sparse):14.1f}  {ratio(sparse, dense)}")


def main():
    even = even_market()
    gc.freeze()  # the peers' libraries are not ours to scan
    print("Millions of ticks a CPU-second, on 10M simulated ticks")
    against_thin_symbols(even)
    against_peers(even)
    (tenth, state), (whole, _) = held_bytes(even.take(slice(TICKS // 10))), held_bytes(even)
    print(f"held after 1M and 10M ticks: {tenth / 1e6:.1f} and {whole / 1e6:.1f} MB")
    print(f"accumulators: {state / 1024:.1f} KB a symbol; vector registers: {widest_vectors()}")


if __name__ == "__main__":
    main()
