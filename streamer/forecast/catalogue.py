"""The models by name."""

from functools import lru_cache

from streamer.config.forecast import ForecastSettings
from streamer.errors import InputError, did_you_mean
from streamer.forecast.ewma import Ewma
from streamer.forecast.model import Model

RECOMMENDED = "ewma"


@lru_cache(maxsize=16)
def chosen_models(settings: ForecastSettings) -> dict[str, Model]:
    """The models that `settings` names, in its order."""
    models = all_models(settings)
    for name in settings.models:
        if name != "all" and name not in models:
            raise InputError(
                f"Unknown model {name!r} in forecast.models.{did_you_mean(name, models)} "
                f"The models are {', '.join(models)}."
            )
    return models if "all" in settings.models else {name: models[name] for name in settings.models}


def all_models(settings: ForecastSettings) -> dict[str, Model]:
    return {
        "ewma": Ewma(of_proxy=False),
        "ewma_proxy": Ewma(of_proxy=True),
    }
