"""Completes the kernel's readings with the proxy and the nowcast, a whole column at a time."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from streamer.engine.closing import Book
from streamer.engine.output import Readings
from streamer.engine.pipeline import grown
from streamer.engine.state import Rows
from streamer.forecast.nowcast import INPUTS, PRIOR, nowcast, set_priors
from streamer.jit import Records
from streamer.measures.proxy import FALLBACK, PUBLISHED_WEIGHTS, combine_rows
from streamer.ticks import Ints

_COMPONENTS = (*PUBLISHED_WEIGHTS, FALLBACK)


class Reader:
    """Keeps, in arrays by symbol, what the books say about the open sessions."""

    def __init__(self, books: list[Book], computed: tuple[str, ...], published: int) -> None:
        self._books, self._computed, self._names = books, computed, computed[:published]
        self._inputs = [computed.index(name) for name in INPUTS]
        self._components = [computed.index(name) for name in _COMPONENTS]
        self.priors: Records = np.zeros(0, PRIOR)
        self._scales = np.zeros(0)
        self._headings = np.zeros(0, object)
        self._headings_are_shared = False
        self._own_weights: set[int] = set()

    def refresh(self, indexes: Sequence[int]) -> None:
        """Call when the session or the outlook of these books has changed."""
        if not indexes:
            return
        if max(indexes) >= len(self._scales):
            tables, size = (self.priors, self._scales, self._headings), 2 * len(self._books)
            self.priors, self._scales, self._headings = (grown(table, size) for table in tables)
        elif self._headings_are_shared:
            self._headings = self._headings.copy()
        self._headings_are_shared = False
        books = [self._books[index] for index in indexes]
        set_priors(self.priors, indexes, [book.outlook for book in books])
        self._scales[indexes] = [book.outlook.scale for book in books]
        self._own_weights.difference_update(indexes)
        for index, book in zip(indexes, books, strict=True):
            if book.outlook.weights != PUBLISHED_WEIGHTS:
                self._own_weights.add(index)
            if book.session:
                self._headings[index] = book.symbol, book.session.day, book.outlook.weights

    def complete(self, rows: Rows, previous_close: Callable[[int], float | str]) -> Readings:
        symbols, values = rows.symbol, rows.values
        if "abs_return" in self._computed:
            returns = values[self._computed.index("abs_return")]
            for index, own in _by_symbol(symbols, np.unique(symbols).tolist()):
                close = previous_close(index)
                overnight = math.nan if isinstance(close, str) else np.log(rows.open[own] / close)
                returns[own] = np.abs(returns[own] + overnight)

        scales, intervals = self._scales.take(symbols), np.ceil(rows.observed_s / 600)
        value, variance = combine_rows(
            values[self._components].T, _COMPONENTS, PUBLISHED_WEIGHTS, scales, intervals
        )
        if self._own_weights:
            for index, own in _by_symbol(symbols, sorted(self._own_weights & {*symbols.tolist()})):
                weights = self._books[index].outlook.weights
                value[own], variance[own] = combine_rows(
                    values.T[own], self._computed, weights, scales[own], intervals[own]
                )
        bands = nowcast(self.priors, symbols, rows.start, rows.elapsed, values[self._inputs].T)
        self._headings_are_shared = True
        return Readings(
            self._names,
            self._headings,
            symbols,
            rows.time_ns,
            rows.price,
            rows.ticks,
            values[: len(self._names)].T,
            value,
            variance,
            bands,
        )


def _by_symbol(symbols: Ints, wanted: Sequence[int]) -> list[tuple[int, Ints]]:
    return [(index, np.flatnonzero(symbols == index)) for index in wanted]
