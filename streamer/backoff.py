"""Waiting for a server that is away, without flooding it or the log."""

import logging
import random
import time

_FIRST_S, _LONGEST_S = 0.1, 2.0
_REMIND_S = 30


class Backoff:
    def __init__(self, log: logging.Logger, server: str) -> None:
        self.has_worked = False
        self.is_working = False
        self._log, self._server = log, server
        self._delay_s = _FIRST_S
        self._logged_at: float | None = None

    def failed(self, cause: object) -> float:
        """Returns the seconds to wait before the next try."""
        self.is_working = False
        if self._logged_at is None or time.monotonic() - self._logged_at > _REMIND_S:
            self._logged_at = time.monotonic()
            reason = str(cause).rstrip(".") or type(cause).__name__
            self._log.warning("Cannot use %s: %s. Retrying.", self._server, reason)
        delay_s, self._delay_s = self._delay_s, min(2 * self._delay_s, _LONGEST_S)
        return delay_s * random.uniform(0.5, 1)

    def succeeded(self) -> None:
        if self._logged_at is not None:
            self._log.info("Connected to %s.", self._server)
        self.has_worked = self.is_working = True
        self._delay_s, self._logged_at = _FIRST_S, None
