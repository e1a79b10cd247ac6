"""Settings of the proxy, the models and the alerts."""

from pydantic import Field

from streamer.config.fields import Section


class ForecastSettings(Section):
    window: int = Field(1000, ge=30)
    """The number of sessions that a fit looks back over."""


class AlertSettings(Section):
    jump_z: float = Field(4.0, gt=0)
    """Alert when `jump_z_5min` passes this."""
    surprise: float = Field(2.0, gt=1)
    """Alert when the nowcast's volatility passes this multiple of the morning's forecast."""
