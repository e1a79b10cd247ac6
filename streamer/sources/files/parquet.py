"""Reads the columns that we use from a Parquet file, a batch at a time."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from streamer.config import Config
from streamer.errors import InputError
from streamer.sources.columns import arrays
from streamer.sources.files import layouts
from streamer.sources.files.layouts import Chunk
from streamer.sources.files.opening import Input


def parquet_chunks(
    stream: Any, source: Input, config: Config, batch_rows: int
) -> Iterator[tuple[Chunk, float]]:
    """Each chunk, and the share of the file that has then been read."""
    from pyarrow import parquet

    schema = parquet.ParquetFile(stream).schema_arrow
    if config.columns:
        layout = layouts.from_columns(config.columns, len(schema), source)
    elif not (layout := layouts.from_header(schema.names)):  # type: ignore[assignment]
        raise layouts.unknown_layout(source, schema.names)
    layouts.require_distinct(layout, source)
    names = {role: schema.names[at] for role, at in layout.roles.items()}
    for role, name in names.items():
        kind = schema.types[layout.roles[role]]
        if pa.types.is_nested(kind) and role not in ("condition", "flags"):
            raise InputError(f"The column {name!r} of {source} is nested. Flatten it first.")
    labels = [names[role] for role in ("symbol", "contract") if role in names]
    file = parquet.ParquetFile(stream, read_dictionary=labels, pre_buffer=False, buffer_size=2**20)
    if len(names) > 8:  # daily rows, which are wide
        batch_rows = max(1, batch_rows * 8 // len(names))
    done = 0
    for batch in file.iter_batches(batch_rows, columns=list(names.values()), use_threads=False):
        columns = {role: batch.column(name) for role, name in names.items()}
        for role, column in columns.items():
            if pa.types.is_nested(column.type):
                columns[role] = arrays.as_text(column)
        rows = range(done + 1, done + 1 + len(batch))
        done += len(batch)
        if rows:
            yield Chunk(layout, columns, rows, line_word="row"), done / file.metadata.num_rows
