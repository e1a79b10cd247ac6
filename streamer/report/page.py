"""The report as one HTML file, with no script and nothing to fetch."""

from base64 import b64encode
from importlib.resources import files
from typing import Any

from streamer.evaluate.extra import require
from streamer.report.advice import Advice
from streamer.report.analysis import Analysis
from streamer.report.plots import RECENT_SESSIONS
from streamer.report.tables import overview, tables
from streamer.report.wording import counted, printable

MAX_PLOTTED_SYMBOLS = 12
"""Plots take a second and half a megabyte a symbol. Later symbols get the advice alone."""


def render(reports: list[tuple[Analysis, Advice]], plots: dict[str, dict[str, bytes]]) -> str:
    """`plots` holds the SVGs by symbol and name."""
    environment = require("jinja2").Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=require("jinja2").StrictUndefined,
    )
    environment.filters |= {
        "with_code": _with_code,
        "counted": counted,
        "printable": printable,
        "base64": lambda data: b64encode(data).decode(),
    }
    template = environment.from_string(
        files("streamer.report").joinpath("page.html").read_text("utf-8")
    )
    return template.render(
        reports=reports,
        plots=plots,
        tables=tables,
        overview=overview(reports),
        recent=RECENT_SESSIONS,
    )


def _with_code(text: str) -> Any:
    """Sets what is between backticks as code, and escapes the rest."""
    markup = require("markupsafe").Markup
    parts = enumerate(text.split("`"))
    return markup().join(markup("<code>%s</code>") % part if i % 2 else part for i, part in parts)
