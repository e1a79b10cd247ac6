"""Warnings about bad input, which must neither flood the log nor carry control text into it."""

import logging
from time import monotonic


class Notices:
    """Logs the first few warnings of each minute, and counts the rest."""

    def __init__(self, log: logging.Logger, per_minute: int = 10) -> None:
        self._log, self._per_minute = log, per_minute
        self._since, self._said, self._held_back = monotonic(), 0, 0

    @property
    def room(self) -> int:
        """How many more warnings would be logged now."""
        if monotonic() - self._since > 60:
            self.flush()
            self._since, self._said = monotonic(), 0
        return self._per_minute - self._said

    def warn(self, message: str) -> None:
        if self.room:
            self._said += 1
            self._log.warning("%s", message)
        else:
            self._held_back += 1

    def hold_back(self, count: int) -> None:
        self._held_back += count

    def flush(self) -> None:
        if self._held_back:
            self._log.warning("%s more like that were not shown.", f"{self._held_back:,}")
            self._held_back = 0


def excerpt(value: object, length: int = 60) -> str:
    """The start of a value, quoted and escaped."""
    text = value[: length + 1].decode(errors="replace") if isinstance(value, bytes) else str(value)
    return repr(text[:length]) + ("…" if len(text) > length else "")
