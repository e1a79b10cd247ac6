"""The symbols that an engine knows, and the names that come with their ticks."""

import logging
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from streamer.config import EngineSettings
from streamer.engine.closing import Book
from streamer.engine.columns import contract_hash
from streamer.ticks import MAX_SYMBOL_LENGTH, Drop, Ints, Labels, Ticks

log = logging.getLogger(__name__)

_MAX_CONTRACTS = 200_000


class Directory:
    def __init__(self, settings: EngineSettings, add: Callable[[str], int]) -> None:
        self.index: dict[str, int] = {}
        self.contracts: dict[int, str] = {}
        self._limit, self._add, self._warned = settings.max_symbols, add, False
        markets = (settings, *settings.symbols.values())
        self._filters_conditions = any(market.exclude_conditions for market in markets)

    def find(self, name: str) -> int:
        """A symbol's index, new if need be; or minus the `Drop` that its ticks are due."""
        if name in self.index:
            return self.index[name]
        if not name:
            return -Drop.MALFORMED
        if len(name) > MAX_SYMBOL_LENGTH:
            return -Drop.OVER_LIMIT
        if len(self.index) < self._limit:
            return self._add(name)
        if not self._warned:
            self._warned = True
            log.warning(
                "Dropping symbols beyond %d, such as %r. Raise max_symbols.", self._limit, name
            )
        return -Drop.OVER_LIMIT

    def find_all(self, symbol: Labels) -> Ints:
        """By code. A name that no row uses is not added."""
        found = np.array([self.index.get(name, -1) for name in symbol.names], np.int64)
        if len(found) and found.min() < 0:
            rows = np.flatnonzero((found < 0)[symbol.codes])
            first_row = np.full(len(found), -1)
            first_row[symbol.codes[rows[::-1]]] = rows[::-1]
            new = np.flatnonzero(first_row >= 0)
            for code in new[np.argsort(first_row[new])].tolist():
                found[code] = self.find(symbol.names[code])
        return found

    def note_contracts(self, names: Sequence[str]) -> None:
        if len(self.contracts) < _MAX_CONTRACTS:
            self.contracts |= {contract_hash(n): n[:MAX_SYMBOL_LENGTH] for n in names if n}

    def contract(self, hashed: int) -> str | None:
        return self.contracts.get(hashed, f"#{hashed:08x}") if hashed else None

    def excluded(self, ticks: Ticks, found: Ints, books: list[Book]) -> NDArray[np.bool_] | None:
        """Which ticks bear a condition that their symbol's settings leave out."""
        if ticks.condition is None or not self._filters_conditions:
            return None
        unwanted = [books[i].market.exclude_conditions if i >= 0 else () for i in found.tolist()]
        lists = {codes: place for place, codes in enumerate(dict.fromkeys(unwanted))}
        table = np.array(
            [[_bears(text, codes) for text in (*ticks.condition.names, "")] for codes in lists]
        )
        list_of = np.array([lists[codes] for codes in unwanted])
        return table[list_of[ticks.symbol.codes], ticks.condition.codes]


def _bears(text: str, codes: Sequence[str]) -> bool:
    """Conditions are separated by commas or spaces, or as in TAQ are up to four signs in a row."""
    borne = set(text.replace(",", " ").split())
    if "," not in text and len(text) <= 4 and not text.strip().isdigit():
        borne |= set(text)
    return not borne.isdisjoint(codes)
