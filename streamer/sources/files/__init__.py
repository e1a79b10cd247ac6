"""Reads files of ticks, bars and daily rows."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from streamer.config import Config
from streamer.ticks import Bars, Batch, DailyRow, Labels, Ticks


class OutOfOrder(Exception):
    """The files have to be read again with ``sort=True``."""


class Reader:
    def __init__(self, paths: Sequence[str | Path], config: Config) -> None:
        self.paths, self.config, self.skipped = paths, config, 0

    def __iter__(self) -> Iterator[Batch]:
        import pyarrow as pa
        import pyarrow.compute
        from pyarrow import csv

        for given in map(Path, self.paths):
            for path in sorted(given.iterdir()) if given.is_dir() else [given]:
                table = csv.read_csv(path)
                names = [
                    {"dt": "time", "ofr": "ask"}.get(n.lower(), n.lower())
                    for n in table.column_names
                ]
                table = table.rename_columns(names)
                if "session" in names:
                    yield [
                        DailyRow(r.pop("symbol"), r.pop("session"), r.pop("close"), r)
                        for r in table.to_pylist()
                    ]
                    continue
                time = table["time"]
                if pa.types.is_timestamp(time.type):
                    if time.type.tz is None:
                        time = pa.compute.assume_timezone(
                            time, self.config.tz or "America/New_York"
                        )
                    time = time.cast(pa.timestamp("ns", "UTC"))
                time_ns = time.cast(pa.int64()).to_numpy()
                labels = {}
                for name in {"symbol", "contract"} & {*names}:
                    coded = table[name].combine_chunks().dictionary_encode()
                    labels[name] = Labels(coded.dictionary.to_pylist(), coded.indices.to_numpy())
                prices = {
                    n: table[n].cast(pa.float64()).to_numpy()
                    for n in names
                    if n in ("price", "bid", "ask", "open", "high", "low", "close")
                }
                if "open" in prices:
                    steps = np.diff(time_ns)
                    yield Bars(
                        time_ns=time_ns, width_ns=int(steps[steps > 0].min()), **labels, **prices
                    )
                else:
                    yield Ticks(time_ns=time_ns, **labels, **prices)


def read(
    paths: Sequence[str | Path],
    config: Config,
    *,
    sort: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Reader:
    return Reader(paths, config)
