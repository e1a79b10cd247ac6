"""``streamer feed``."""

from typing import Annotated

from typer import Option

from streamer.cli import options
from streamer.errors import InputError


def feed(
    files: options.Files,
    config_file: options.ConfigFile = None,
    mqtt: options.Mqtt = None,
    kafka: options.Kafka = None,
    speed: Annotated[
        float,
        Option(metavar="X", min=0, help="Times real time; nights are skipped. 0 is no limit."),
    ] = 0,
    on_time: Annotated[
        bool, Option("--on-time", help="Send no tick before its own stamp.")
    ] = False,
    batch: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=100_000,
            help="The most ticks in a message. Default: 1,000; with arrow, 10,000.",
        ),
    ] = None,
    payload_format: Annotated[
        str, Option("--format", metavar="json|arrow", help="Of the payloads.")
    ] = "json",
    calendar: options.Calendar = None,
    tz: options.Tz = None,
    symbol: options.Symbol = None,
    columns: options.Columns = None,
    date_order: options.DateOrder = None,
) -> None:
    """Publish files of ticks to the broker."""
    import asyncio

    from streamer.cli.progress import progress_bar
    from streamer.config import Config
    from streamer.offline.feeding import ticks_to_feed
    from streamer.sources.publish import ENCODERS, Pace, publish

    if payload_format not in ENCODERS:
        raise InputError(f"Unknown --format {payload_format!r}. Use {' or '.join(ENCODERS)}.")
    if speed and on_time:
        raise InputError("--speed and --on-time both set the pace. Give one of them.")
    config = Config.load(
        config_file,
        **dict(mqtt=mqtt, kafka=kafka, calendar=calendar, tz=tz),
        **dict(symbol=symbol, columns=columns, date_order=date_order),
    )
    batch = batch or (10_000 if payload_format == "arrow" else 1000)
    pace = Pace(speed=speed or None, on_time=on_time, batch=batch, format=payload_format)
    with progress_bar("Feeding") as progress:
        ticks = ticks_to_feed(files, config, by_time=bool(speed or on_time), progress=progress)
        asyncio.run(publish(ticks, config, pace))
