"""One turn of a partition: the events that it applies, and all that is to be stored with them."""

from collections import Counter
from collections.abc import Iterable

from streamer.engine.output import Messages
from streamer.messages import Daily, Message
from streamer.service.fit_worker import Fitted
from streamer.service.recovery import PartitionState, symbols_of
from streamer.store.journal import Event
from streamer.store.scripting import Command
from streamer.ticks import Ticks


class Turn:
    def __init__(self, state: PartitionState) -> None:
        self.events: list[Event] = []
        self.out = Messages()
        self.overdue: Iterable[Message] = ()
        """Messages of an earlier turn, which a crash kept back."""
        self.forecasts: list[Fitted] = []
        self.commands: list[Command] = []
        self.rebuilds: list[str] = []
        """The symbols whose models are to be rebuilt once this is stored."""
        self.touched: set[str] = set()
        """The symbols that its events name."""
        self.batches: list[Ticks] = []
        self.ticks = 0
        """Those of the batches, and those that were refused without a symbol."""
        self.dropped: Counter[str] = Counter()
        """What never reached the engine."""
        self._state = state

    def apply(self, event: Event, ticks: Ticks | None = None) -> None:
        self.events.append(event)
        self._state.apply(event, self.out, ticks)
        self.touched.update(symbols_of(event, ticks) or ())

    def days(self) -> list[Daily]:
        return [part for part in self.out.parts if isinstance(part, Daily)]
