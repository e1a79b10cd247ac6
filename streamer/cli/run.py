"""``streamer run``."""

import signal
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from streamer.cli import logs, options


def run(
    config_file: options.ConfigFile = None,
    mqtt: options.Mqtt = None,
    kafka: options.Kafka = None,
    redis: options.Redis = None,
    metrics: options.Metrics = None,
    data_dir: Annotated[
        Path | None, Option(metavar="DIR", help="For embedded servers. Default: streamer-data.")
    ] = None,
    calendar: options.Calendar = None,
    tz: options.Tz = None,
    measures: options.Measures = None,
    clean: options.Clean = None,
    interval: options.Interval = None,
    lateness: options.Lateness = None,
    close_grace: Annotated[
        str | None,
        Option(metavar="TIME", help="The wait for a silent feed at the close. Default: 30s."),
    ] = None,
    log_format: Annotated[str | None, Option(metavar="text|json", help="Default: text.")] = None,
) -> None:
    """Run the service. A broker or a Redis that is not named is started on loopback."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the event loop takes over
    from streamer.cli.signals import until_signalled
    from streamer.config import Config

    config = Config.load(
        config_file,
        **dict(mqtt=mqtt, kafka=kafka, redis=redis, metrics=metrics, data_dir=data_dir),
        **dict(calendar=calendar, tz=tz, measures=measures, clean=clean, interval=interval),
        **dict(lateness=lateness, close_grace=close_grace, log_format=log_format),
    )
    logs.set_up(config.log_format, stamped=True)
    from streamer.service import service

    until_signalled(service.run(config))
