"""Settings of how files and payloads are read."""

from streamer.config.fields import Section


class InputSettings(Section):
    """Top-level keys of `Config`."""
