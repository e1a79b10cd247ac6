"""``streamer watch``."""

import sys
from typing import Annotated

from typer import Argument, Option

from streamer.cli import options


def watch(
    symbols: Annotated[
        list[str] | None, Argument(metavar="[SYMBOL]...", help="Default: all.")
    ] = None,
    config_file: options.ConfigFile = None,
    redis: options.Redis = None,
    as_json: Annotated[
        bool, Option("--json", help="Print each new message as a line of JSON.")
    ] = False,
) -> None:
    """Subscribe, and show a live table."""
    import logging

    from streamer.cli.board import showing
    from streamer.cli.signals import until_signalled
    from streamer.config import Config
    from streamer.messages import encode
    from streamer.store.subscribe import latest, subscribe

    config = Config.load(config_file, redis=redis)
    logging.captureWarnings(True)

    async def follow() -> None:
        if as_json:
            async for message in subscribe(config, symbols=symbols):
                sys.stdout.buffer.write(encode(message) + b"\n")
                sys.stdout.flush()
        with showing(every_line=True) as show:
            for message in await latest(config):
                if not symbols or message.symbol in symbols:
                    show(message)
            logging.getLogger(__name__).info("Waiting for messages. Ctrl-C stops.")
            async for message in subscribe(config, symbols=symbols):
                show(message)

    until_signalled(follow())
