"""``streamer demo``."""

from typing import Annotated

from typer import Option

from streamer.cli import options


def demo(
    keep_running: Annotated[bool, Option("--keep-running", help="Go on until Ctrl-C.")] = False,
    metrics: options.Metrics = None,
) -> None:
    """Stream a simulated market through embedded servers."""
    from streamer.cli.board import showing
    from streamer.cli.signals import until_signalled
    from streamer.service.demo import run_demo

    with showing(every_line=False) as show:
        until_signalled(run_demo(show, keep_running=keep_running, metrics=metrics))
    print("All of that was simulated. For your own ticks: streamer replay FILE")
