"""Numbers and users' text, as people read them."""

import math

from streamer.evaluate.bootstrap import DRAWS

_STEPS_SECONDS = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600)


def number(value: float | None, pattern: str = ".3f") -> str:
    known = value is not None and math.isfinite(value)
    return format(value, pattern).replace("-", "−") if known else "–"


def p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 1 / DRAWS else number(p)


def p_phrase(p: float) -> str:
    return "p < 0.001" if p < 1 / DRAWS else f"p = {p:.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str]) -> str:
    """Names between backticks, which the page sets as code."""
    *others, last = (f"`{name}`" for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def step_name(seconds: float) -> str:
    """As in a measure's name."""
    whole = round(seconds)
    if whole % 3600 == 0:
        return f"{whole // 3600}h"
    return f"{whole // 60}min" if whole % 60 == 0 else f"{whole}s"


def round_step(seconds: float) -> str:
    return step_name(min(_STEPS_SECONDS, key=lambda step: abs(math.log(step / seconds))))


def printable(text: str) -> str:
    """Spells out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
