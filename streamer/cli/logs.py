"""Logs go to stderr: readable lines, or one JSON object a line."""

import json
import logging
import re
import sys
from datetime import UTC, datetime

_CONTROLS = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot drive a terminal."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


class _Formatter(logging.Formatter):
    def __init__(self, *, as_json: bool, stamped: bool) -> None:
        super().__init__()
        self._as_json, self._stamped = as_json, stamped

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, text = record.levelname.lower(), record.getMessage()
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            fields = {"time": time, "level": level, "logger": record.name, "message": text}
            return json.dumps(fields | ({"exception": trace} if trace else {}))
        if self._stamped:
            lead = f"{time[:19].replace('T', ' ')}Z {level:<7} "
        else:
            lead = "" if record.levelno <= logging.INFO else f"{level.capitalize()}: "
        return f"{lead}{printable(text)}\n{trace}".rstrip()


class _Handler(logging.Handler):
    """Looks stderr up each time, since a progress bar or a live table replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


def set_up(log_format: str = "text", *, stamped: bool = False) -> None:
    handler = _Handler()
    handler.setFormatter(_Formatter(as_json=log_format == "json", stamped=stamped))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("streamer").setLevel(logging.INFO)
