"""Gathers settings from a file, the environment and flags, and explains what is wrong with them."""

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from streamer.errors import InputError, did_you_mean

PREFIX = "STREAMER_"

M = TypeVar("M", bound=BaseModel)


def load(model: type[M], path: Path | None, overrides: dict[str, Any]) -> M:
    layers = {
        str(path): _read_file(path) if path else {},
        "the environment": _read_environment(model),
        "the flags": {key: value for key, value in overrides.items() if value is not None},
    }
    return validated(model, layers)


def validated(model: type[M], layers: dict[str, dict[str, Any]]) -> M:
    """Later layers win. Their names tell the user where a bad setting came from."""
    values: dict[str, Any] = {}
    for layer in layers.values():
        values = _merged(values, layer)
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(_explain(model, error, layers)) from None


def _read_file(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads("\n".join(text.splitlines()))
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The config {path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"The config {path} is not valid TOML: {error}.") from None


def _read_environment(model: type[BaseModel]) -> dict[str, Any]:
    if not any(name.upper().startswith(PREFIX) for name in os.environ):
        return {}  # spares most starts the import below
    from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

    class Source(EnvSettingsSource):
        def decode_complex_value(self, field_name: str, field: Any, value: Any) -> Any:
            is_json = value.lstrip().startswith(("[", "{"))
            return super().decode_complex_value(field_name, field, value) if is_json else value

    settings: Any = type("Settings", (BaseSettings, model), {})
    try:
        return Source(
            settings, env_prefix=PREFIX, env_nested_delimiter="__", env_ignore_empty=True
        )()
    except SettingsError as error:
        raise InputError(f"A {PREFIX} variable is not valid JSON: {error}.") from None


def _merged(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, dict) and isinstance(below.get(key), dict)
        merged[key] = _merged(below[key], value) if both_tables else value
    return merged


def _explain(model: type[BaseModel], error: ValidationError, layers: dict[str, Any]) -> str:
    problem = error.errors(include_input=False)[0]
    keys = [str(key) for key in problem["loc"]]
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if not keys:
        return f"Bad settings: {reason}."
    origins = [name for name, layer in layers.items() if keys[0] in layer]
    where = f"{'.'.join(keys)!r} in {' or '.join(origins) or 'the settings'}"
    if problem["type"] != "extra_forbidden":
        return f"Bad setting {where}: {reason}{'' if reason.endswith('?') else '.'}"
    schema = model.model_json_schema()
    tables = schema.get("$defs", {}).values() if len(keys) > 1 else [schema]
    known = {key for table in tables for key in table.get("properties", ())} - {keys[-1]}
    hint = did_you_mean(keys[-1], known) or " docs/configuration.md lists every key."
    return f"Unknown setting {where}.{hint}"
