"""Imports the libraries of the ``report`` extra when they are first needed."""

from importlib import import_module
from typing import Any

from streamer.errors import InputError


class MissingExtraError(InputError):
    """A library of the ``report`` extra is not installed."""


def require(module: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        missing = (error.name or module).partition(".")[0]
        raise MissingExtraError(
            f"This needs {missing}, which is in the report extra: "
            "in the checkout, pip install '.[report]'."
        ) from None
