"""Settings of the live service."""

from streamer.config.fields import Seconds, Section


class ServiceSettings(Section):
    """Top-level keys of `Config`."""

    close_grace: Seconds = 30
    """How long after the close a silent feed is waited for."""
    redis: str | None = None
