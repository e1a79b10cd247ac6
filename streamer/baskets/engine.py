"""The Python API's `Engine`: the symbols' engine, with the config's baskets downstream of it."""

from streamer.baskets.portfolios import Portfolios
from streamer.config import Config, EngineSettings
from streamer.engine import engine
from streamer.engine.output import Messages
from streamer.errors import InputError
from streamer.ticks import Batch


class Engine(engine.Engine):
    """Feed it ticks, get messages back.

    The messages do not depend on how the ticks are split into calls. So a basket's step waits
    until every member has passed it, or until `finish`. With ``intraday=False`` only the closes
    are reported. With ``forecasts=False`` no model is run, nor any measure that only they need.
    """

    def __init__(
        self, config: EngineSettings | None = None, *, intraday: bool = True, forecasts: bool = True
    ) -> None:
        self._portfolios: Portfolios | None = None
        if isinstance(config, Config) and config.baskets:
            if not forecasts:
                raise InputError(
                    "A basket's close needs its members' forecasts. Leave `forecasts` on, or take "
                    "the baskets out of the config."
                )
            self._portfolios = Portfolios(config, steps=intraday)
        super().__init__(config, intraday=intraday or bool(self._portfolios), forecasts=forecasts)

    def process(self, batch: Batch) -> Messages:
        if self._portfolios:
            self._portfolios.check_names(batch)
        return self._with_baskets(super().process(batch), finished=False)

    def finish(self) -> Messages:
        return self._with_baskets(super().finish(), finished=True)

    def _with_baskets(self, out: Messages, *, finished: bool) -> Messages:
        if self._portfolios:
            baskets = self._portfolios.follow(out, finished=finished)
            out.parts += baskets
        return out
