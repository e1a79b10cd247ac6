"""Reads files in the order in which `replay` would take them, to publish them."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from streamer.config import Config
from streamer.errors import InputError
from streamer.sources.files import OutOfOrder, read
from streamer.ticks import Batch, Ticks

log = logging.getLogger(__name__)


def ticks_to_feed(
    paths: Sequence[Path],
    config: Config,
    *,
    by_time: bool,
    progress: Callable[[int, int], None] | None,
) -> Iterator[Ticks]:
    """What is published cannot be taken back, so files are read through once beforehand."""
    is_stream = not all(path.is_file() or path.is_dir() for path in paths)
    sort = by_time and not is_stream
    if not (sort or is_stream):
        try:
            deque(map(_ticks, read(paths, config)), maxlen=0)
        except OutOfOrder:
            sort = True
    count = 0
    for ticks in map(_ticks, read(paths, config, sort=sort, progress=progress)):
        count += len(ticks) if ticks.refused is None else int((ticks.refused == 0).sum())
        yield ticks
    log.info("Read %s ticks.", f"{count:,}")


def _ticks(batch: Batch) -> Ticks:
    if not isinstance(batch, Ticks):
        raise InputError(
            "Only ticks can be fed. Store bars or daily rows with `streamer replay --redis`."
        )
    return batch
