"""Numbers from a column of any type, with either decimal mark."""

import math
import re
import unicodedata
from array import array
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamer.sources.columns import arrays
from streamer.sources.columns.arrays import Column, Mask
from streamer.ticks import Floats

_ABSENT = {"", "-", ".", "na", "n/a", "#n/a", "null", "none", r"\n"}
_PLAIN = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan)", re.ASCII)
_GROUPED = {
    "point": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, ']\d\d)*(?:[, ']\d{3})+(?:\.\d*)?"),
    "comma": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}
_AROUND = " \t\r\n$€£¥₹"


class Numbers(NamedTuple):
    values: Floats
    """NaN where the cell is empty or broken."""
    is_broken: Mask | None = None


def parse_number(text: str, decimal: str | None) -> float | None:
    """NaN for an empty cell and None for a broken one. Thousands marks need a known `decimal`."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    text = text.strip(_AROUND).lower()
    if text in _ABSENT:
        return math.nan
    if decimal and "e" in text:  # no thousands here, so either mark is the decimal one
        text = text.replace(",", ".")
    elif decimal and _GROUPED[decimal].fullmatch(text):
        text = re.sub("[, ']" if decimal == "point" else "[. ']", "", text)
    elif decimal == "comma" and "." in text:
        return None
    if decimal == "comma":
        text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def to_numbers(column: Column, decimal: str | None) -> Numbers:
    if isinstance(column, list):
        with suppress(TypeError, OverflowError):
            return Numbers(np.frombuffer(array("d", column)))
        return _gathered([_of_value(value, decimal) for value in column])
    kind = column.type
    if kind == pa.float64():
        return Numbers(arrays.to_numpy(column, np.float64, np.nan))
    if pa.types.is_integer(kind):
        return to_numbers(column.cast(pa.float64(), safe=False), decimal)
    # By way of text, a float32 or a decimal becomes the number that was written: 0.1 stays 0.1.
    text = arrays.as_text(column)
    if not arrays.is_text(column) and not pa.types.is_dictionary(kind):
        decimal = None
    if decimal != "comma":
        with suppress(pa.ArrowInvalid):
            text[:16].cast(pa.float64())  # a cast that fails is slow, so try a few first
            return to_numbers(text.cast(pa.float64()), decimal)
    cells, codes = arrays.distinct(text)
    values, is_broken = _gathered([parse_number(arrays.decoded(cell), decimal) for cell in cells])
    return Numbers(values[codes], None if is_broken is None else is_broken[codes])


def _of_value(value: Any, decimal: str | None) -> float | None:
    if type(value) is float:
        return value
    return math.nan if value is None else parse_number(str(value), decimal)


def _gathered(numbers: list[float | None]) -> Numbers:
    is_broken = np.array([each is None for each in numbers]) if None in numbers else None
    return Numbers(np.array(numbers, float), is_broken)
