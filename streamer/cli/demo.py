"""``streamer demo``."""

from typing import Annotated

from typer import Option

from streamer.cli import options


def demo(
    keep_running: Annotated[bool, Option("--keep-running", help="Go on until Ctrl-C.")] = False,
    metrics: options.Metrics = None,
) -> None:
    """Stream a simulated market through an embedded broker and Redis, and show the results."""
    from streamer.cli.board import showing
    from streamer.cli.signals import until_signalled
    from streamer.config import Config
    from streamer.service.demo import run_demo

    address = metrics or (Config().metrics if keep_running else "127.0.0.1:0")
    with showing(every_line=False) as show:
        until_signalled(run_demo(show, keep_running=keep_running, metrics=address))
    print("All of that was simulated. For your own ticks: streamer replay FILE")
