"""The errors that a user is meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class StreamerError(Exception):
    """A failure whose message says it all. The command exits 1, with no traceback."""


class InputError(StreamerError, ValueError):
    """A bad flag, file, configuration or stored record. The command exits 2.

    The message names the cause and the remedy.
    """


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
