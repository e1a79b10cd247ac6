"""The report in a terminal. Everything goes through `Text`, so nothing is read as markup."""

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as Grid
from rich.text import Text

from streamer.report.advice import Advice
from streamer.report.analysis import Analysis
from streamer.report.tables import Table, overview, tables
from streamer.report.wording import counted, printable

MAX_DETAILED_SYMBOLS = 3


def show(reports: list[tuple[Analysis, Advice]], console: Console) -> None:
    if len(reports) > 1:
        summary = overview(reports)
        _table(summary, summary.rows, console)
    if len(reports) > MAX_DETAILED_SYMBOLS:
        console.print(Text("For one symbol's evidence and config lines, add --symbol NAME."))
        return
    for analysis, advice in reports:
        _opening(analysis, advice, console)
        for table in tables(analysis).values():
            if table.rows or table.notes:
                _table(table, table.top_rows, console)


def _opening(analysis: Analysis, advice: Advice, console: Console) -> None:
    span = (
        f": {counted(analysis.sessions, 'session')} ({analysis.full_sessions:,} full), "
        f"{analysis.first_session} to {analysis.last_session}"
    )
    console.print(Text.assemble((printable(analysis.symbol), "bold"), span), end="\n\n")
    findings = Grid.grid(padding=(0, 2))
    for topic, finding in advice.findings.items():
        findings.add_row(Text(topic.capitalize(), "bold"), _sentence(finding.text))
    console.print(findings)
    console.print(Text("\nTo apply this, put in your config:\n"))
    console.print(Text(advice.config, "cyan"), soft_wrap=True)


def _table(table: Table, rows: list[list[str]], console: Console) -> None:
    console.print(Text(table.title, "bold"))
    if rows:
        columns = (
            Column(
                Text(name), justify="right" if place else "left", overflow="fold", no_wrap=not place
            )
            for place, name in enumerate(table.header)
        )
        grid = Grid(
            *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
        )
        for row in rows:
            grid.add_row(*(Text(printable(cell)) for cell in row))
        console.print(grid)
    if hidden := len(table.rows) - len(rows):
        console.print(Text(f"and {hidden} more, in --json and --out", "dim"))
    for note in table.notes:
        console.print(_sentence(note), style="dim")
    console.print()


def _sentence(text: str) -> Text:
    parts = printable(text).split("`")
    return Text.assemble(*((part, "cyan" if i % 2 else "") for i, part in enumerate(parts)))
