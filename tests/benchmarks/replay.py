"""A replay of daily rows through all models, against arch's GARCH fit, and its memory.

python -m tests.benchmarks.replay [speed|memory]

Times are wall times of the whole process, `replay --json`. The rows are simulated.
"""

import filecmp
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
import psutil
from arch import arch_model

from streamer.offline.routing import usable_cores
from streamer.sources.files.daily_table import write_daily_table
from tests.forecast.days import simulated


def write_days(path, symbols, days):
    def rows():
        for number in range(symbols):
            for daily in simulated(days, seed=number):
                yield msgspec.structs.replace(daily, symbol=f"S{number:03}", profile=None)

    write_daily_table(rows(), path)


def replay(path, output, *flags):
    """The seconds, and the peak of the megabytes of all its processes together."""
    command = [sys.executable, "-m", "streamer", "replay", path, "--json", *flags]
    start, peak = time.perf_counter(), 0
    with Path(output).open("wb") as file:
        process = psutil.Popen(command, stdout=file, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
        time.sleep(0.1)
    assert process.returncode == 0
    return time.perf_counter() - start, peak / 2**20


def arch_fit_seconds(returns):
    """The mean over two seconds, as the machine's speed swings within less."""
    start, fits = time.perf_counter(), 0
    while time.perf_counter() < start + 2:
        arch_model(returns[fits % len(returns)], mean="Zero").fit(disp="off")
        fits += 1
    return (time.perf_counter() - start) / fits


def speed(folder, symbols=60, rounds=5):
    write_days(path := folder / "days.csv", symbols, 1000)
    write_days(small := folder / "small.csv", 1, 300)
    replay(small, folder / "small.jsonl")  # compiles, if need be
    start_s = replay(small, folder / "small.jsonl")[0]
    print(f"one symbol of 300 rows, which is mostly the start: {start_s:.1f} s")
    returns = [100 * np.array([d.return_ or 0 for d in simulated(1000, seed=n)]) for n in range(20)]
    for cores in sorted({usable_cores(), 1}, reverse=True):
        fit_s, seconds = [arch_fit_seconds(returns)], []
        for _ in range(rounds):
            seconds.append(replay(path, folder / f"{cores}.jsonl", "--cores", str(cores))[0])
            fit_s.append(arch_fit_seconds(returns))
        fits = np.sort(np.array(seconds) / symbols / np.convolve(fit_s, [0.5, 0.5], "valid"))
        print(
            f"{symbols} symbols of 1,000 rows on {cores} core(s): {np.median(seconds):.1f} s, "
            f"or {np.median(fits):.1f} ({fits[0]:.1f} to {fits[-1]:.1f}) of arch's fits "
            f"({1e3 * np.median(fit_s):.1f} ms) a symbol"
        )
    assert filecmp.cmp(folder / "1.jsonl", folder / f"{usable_cores()}.jsonl", shallow=False)


def memory(folder, symbols=20):
    peaks = []
    for days in (1500, 15_000):
        write_days(path := folder / "days.csv", symbols, days)
        peaks.append(replay(path, folder / "out.jsonl")[1])
        print(f"{symbols} symbols of {days:,} rows: {peaks[-1]:.0f} MB in all processes")
    print(f"ten times the history takes {peaks[1] / peaks[0]:.2f} times the memory")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("speed", "memory"):
        with tempfile.TemporaryDirectory() as temporary:
            {"speed": speed, "memory": memory}[name](Path(temporary))
