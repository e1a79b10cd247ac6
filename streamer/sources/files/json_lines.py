"""Parses JSON Lines, or one JSON array: ticks in any payload's shape, bars or daily rows."""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from streamer.config import Config
from streamer.errors import InputError
from streamer.sources.columns import arrays
from streamer.sources.columns.roles import TICK_ROLES
from streamer.sources.files.layouts import Chunk, Layout, from_header
from streamer.sources.files.opening import Input, line_blocks
from streamer.sources.payloads.json_rows import JsonRows, json_values
from streamer.ticks import Drop

_PREAMBLE = rb"\A(?:\s|(?://|#|```)[^\n]*\n)*"
_STARTS_JSON = re.compile(_PREAMBLE + rb'(?:\{\s*["}]|\[\s*[\[{\]]|[\[{]\s*\Z)')
_STARTS_DOCUMENT = re.compile(_PREAMBLE + rb"(?:\{[ \t\r]*\n|\[(?![^\n]*\][ \t\r]*\n))")
_BETWEEN_OBJECTS = re.compile(r"(?:[\s,\[\]]|(?://|#|```)[^\n]*\n)*")
_FILLERS = (b"//", b"#", b"```")


def is_json(start: bytearray) -> bool:
    """Judged by the second line too, since a recording may begin in the middle of a message."""
    second = start.find(b"\n") + 1
    return any(_STARTS_JSON.match(start[at : at + 4096]) for at in (0, second))


def json_chunks(blocks: Iterator[bytearray], source: Input, config: Config) -> Iterator[Chunk]:
    first = next(blocks)
    blocks = chain([first], blocks)
    is_document = _STARTS_DOCUMENT.match(first) is not None
    if is_document:
        blocks = _one_object_a_line(blocks, source, config.max_payload_bytes)
    word, next_line = "object" if is_document else "line", 1
    ticks, table = JsonRows(config), None
    for block in line_blocks(blocks, config.max_payload_bytes):
        numbered = enumerate(map(bytes.strip, bytes(block).splitlines()), next_line)
        lines = {at: line for at, line in numbered if line and not line.startswith(_FILLERS)}
        if table is None and lines:
            table = _Table() if _is_table(list(lines.values())[:20], config) else False
        next_line += block.count(b"\n")
        chunk = table.chunk(lines) if isinstance(table, _Table) else _tick_chunk(ticks, lines)
        if chunk:
            yield chunk._replace(line_word=word)


def _tick_chunk(ticks: JsonRows, lines: dict[int, bytes]) -> Chunk | None:
    counts = [ticks.add(line) for line in lines.values()]
    columns = ticks.take()
    if not columns["time"]:
        return None
    refused = columns.pop("refused", None)
    roles = {role: TICK_ROLES.index(role) for role in columns}
    layout = Layout([""] * len(TICK_ROLES), roles)
    return Chunk(layout, columns, np.repeat(list(lines), counts), refused)


def _records(line: bytes) -> Iterator[Any]:
    for value in json_values(line):
        yield from value if type(value) is list else [value]


def _is_table(lines: list[bytes], config: Config) -> bool:
    """Whether the objects are rows that only a table's reader can make sense of."""
    records = [each for line in lines for each in _records(line) if type(each) is dict][:20]
    if config.json_shapes or not records:
        return False
    if any("schema" in each and "kind" in each and "session" in each for each in records):
        return True
    layout = from_header(list(records[0]))
    if layout is None or "product_id" in records[0]:
        return False
    time = records[0].get(layout.name_of("time")) if "time" in layout.roles else None
    is_spelled_locally = type(time) is str and not re.match(r"\d{4}", time)
    return is_spelled_locally or not layout.roles.keys() <= {*TICK_ROLES}


class _Table:
    """Flat objects as rows. Of our own messages, the `daily` ones are daily rows."""

    def __init__(self) -> None:
        self._names: dict[str, None] = {}

    def chunk(self, lines: dict[int, bytes]) -> Chunk | None:
        rows, numbers, refused = [], [], []
        for number, line in lines.items():
            for record in _records(line):
                is_object = type(record) is dict
                if is_object and "schema" in record and record.get("kind", "daily") != "daily":
                    continue
                row = record if is_object else {}
                if type(row.get("measures")) is dict:
                    row = row | row["measures"]
                if len(self._names) < 1000:
                    self._names |= dict.fromkeys(row)
                rows.append(row)
                numbers.append(number)
                refused.append(
                    0 if is_object else record if type(record) is Drop else Drop.MALFORMED
                )
        layout = from_header(list(self._names))
        if not rows or layout is None:
            return None
        columns = {
            role: arrays.from_texts([_cell(row.get(layout.name_of(role))) for row in rows])
            for role in layout.roles
        }
        return Chunk(layout, columns, np.array(numbers), refused)


def _cell(value: Any) -> str:
    if type(value) in (dict, list):
        return json.dumps(value)
    return "" if value is None else str(value)


def _one_object_a_line(
    blocks: Iterator[bytearray], source: Input, limit: int
) -> Iterator[bytearray]:
    """Streams the objects of an array, or of text that spreads each over several lines."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    parser = json.JSONDecoder(strict=False, parse_int=float)
    text, count = "", 0
    for block in chain(blocks, [bytearray(b"\n")]):
        text, at, lines = text + decoder.decode(block), 0, []
        while (at := _BETWEEN_OBJECTS.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            try:
                end = parser.raw_decode(text, at)[1]
            except (ValueError, RecursionError):
                break
            lines.append(text[at:end].replace("\r", " ").replace("\n", " ") + "\n")
            at = end
        text, count = text[at:], count + len(lines)
        yield bytearray("".join(lines).encode(errors="surrogateescape"))
        if len(text) > limit:
            break
    if text.strip():
        raise InputError(
            f"Object {count + 1:,} of {source} is not valid JSON, or is larger than "
            "max_payload_bytes. Mend it, or write the file with one object on each line."
        )
