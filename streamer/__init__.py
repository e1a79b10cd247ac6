"""Realized volatility and volatility forecasts from a live or replayed tick stream.

The names in ``__all__`` are public. They load on first use, so that ``streamer --help`` and a
plain subscriber do not pay for numba.
"""

from importlib import import_module

_HOMES = {
    "Alert": "messages",
    "Config": "config",
    "Daily": "messages",
    "Engine": "engine.engine",
    "Forecast": "messages",
    "InputError": "errors",
    "Intraday": "messages",
    "Message": "messages",
    "ModelForecast": "messages",
    "Nowcast": "messages",
    "Proxy": "messages",
    "TrimmedWarning": "store.subscribe",
    "replay": "offline.replay",
    "subscribe": "store.subscribe",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamer' has no attribute {name!r}")
    return getattr(import_module(f"streamer.{_HOMES[name]}"), name)
