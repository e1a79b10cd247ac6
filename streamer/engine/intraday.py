"""Completes the kernel's readings with the proxy and the nowcast, a whole column at a time."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from streamer.engine.closing import Book
from streamer.engine.output import Readings
from streamer.engine.pipeline import grown
from streamer.forecast.nowcast import INPUTS, PRIOR, nowcast, set_prior
from streamer.jit import Records
from streamer.measures.proxy import PUBLISHED_WEIGHTS, combine_rows
from streamer.messages import message_id
from streamer.ticks import Floats


class Reader:
    """Keeps, in arrays by symbol, what the books say about the open sessions."""

    def __init__(self, books: list[Book], computed: tuple[str, ...], published: int) -> None:
        self._books, self._computed, self._names = books, computed, computed[:published]
        self._inputs = [computed.index(name) for name in INPUTS]
        self.priors: Records = np.zeros(0, PRIOR)
        self._scales = np.zeros(0)
        self._headings = np.zeros(0, object)
        self._own_weights: set[int] = set()

    def refresh(self, index: int) -> None:
        """Call when a book's session or outlook has changed."""
        book = self._books[index]
        if index >= len(self._scales):
            tables = (self.priors, self._scales, self._headings)
            self.priors, self._scales, self._headings = (grown(t, 2 * index + 8) for t in tables)
        set_prior(self.priors, index, book.outlook)
        self._scales[index] = book.outlook.scale
        self._own_weights.discard(index)
        if book.outlook.weights != PUBLISHED_WEIGHTS:
            self._own_weights.add(index)
        if book.session:
            id_start = message_id("intraday", book.symbol, book.session.day, "")
            weights = dict(book.outlook.weights)
            self._headings[index] = book.symbol, book.session.day, id_start, weights

    def complete(
        self, rows: Records, values: Floats, previous_close: Callable[[int], float | str]
    ) -> Readings:
        """`rows` and `values` must be the caller's to give away."""
        symbols = np.ascontiguousarray(rows["symbol"])
        if "abs_return" in self._computed:
            returns = values[:, self._computed.index("abs_return")]
            for index, own in _by_symbol(symbols, np.unique(symbols).tolist()):
                close = previous_close(index)
                overnight = (
                    math.nan if isinstance(close, str) else np.log(rows["open"][own] / close)
                )
                returns[own] = np.abs(returns[own] + overnight)

        scales, intervals = self._scales[symbols], np.ceil(rows["observed_s"] / 600)
        value, variance = combine_rows(values, self._computed, PUBLISHED_WEIGHTS, scales, intervals)
        if self._own_weights:
            for index, own in _by_symbol(symbols, sorted(self._own_weights & {*symbols.tolist()})):
                weights = self._books[index].outlook.weights
                value[own], variance[own] = combine_rows(
                    values[own], self._computed, weights, scales[own], intervals[own]
                )
        bands = nowcast(
            self.priors, symbols, rows["start"], rows["elapsed"], values[:, self._inputs]
        )
        measures = values[:, : len(self._names)]
        return Readings(
            self._names, rows, measures, value, variance, bands, self._headings.take(symbols)
        )


def _by_symbol(symbols: Records, wanted: Sequence[int]) -> list[tuple[int, Records]]:
    return [(index, np.flatnonzero(symbols == index)) for index in wanted]
