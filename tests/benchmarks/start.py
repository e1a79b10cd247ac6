"""Start-up, as whole commands: ``python -m tests.benchmarks.start``."""

import os
import subprocess
import sys
import tempfile
import time

from tests.servers import ROOT, STREAMER, streamer


def seconds(command, runs=5, **options):
    def once():
        started = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True, **options)
        return time.perf_counter() - started

    return min(once() for _ in range(runs))


def demo():
    """It installs its packages, so it needs a registry."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
        plain = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
        first, again = (seconds(["make", "demo"], 1, cwd=folder, env=plain) for _ in range(2))
        print(f"make demo in a fresh clone: {first:.0f} s, and again: {again:.0f} s")


def main():
    with tempfile.TemporaryDirectory() as folder:
        streamer("simulate", "--out", f"{folder}/ticks.csv")
        replay = [*STREAMER, "replay", f"{folder}/ticks.csv"]
        imports = seconds(
            [sys.executable, "-c", "import numba, pyarrow, exchange_calendars, pydantic"]
        )
        print(f"--help: {seconds([*STREAMER, '--help']):.2f} s")
        warm = seconds(replay)
        print(
            f"a replay of 25,000 ticks: {warm:.2f} s, "
            f"{warm / imports:.1f} times importing our libraries"
        )
        cold = seconds(replay, 1, env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"})
        print(f"the same on a first run, which compiles: {cold:.0f} s, {cold / warm:.1f} times")


if __name__ == "__main__":
    main()
    demo()
