"""What the service needs of a broker. MQTT and Kafka both give it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias

Payload: TypeAlias = tuple[str, bytes]
"""The symbol that the topic or the key names, or "", and the bytes."""

MAX_BATCH_MESSAGES = 4096
MAX_BATCH_BYTES = 2 << 20


@dataclass(slots=True)
class Delivery:
    payloads: list[Payload] = field(default_factory=list)
    mark: bytes = b""
    """Which messages these are. It is stored with them, and `Feed.replay` gets it back."""
    loss: str = ""
    """If not empty: why messages may have been lost just before these."""
    amid_gap: bool = False
    """Whether the loss may also lie between them."""
    oversized: int = 0
    """Further messages, which were too large to read."""
    note: bytes = b""
    """`Feed.note`, if it has changed."""
    complete_to_ns: int = 0
    """If not 0: with these, all that the broker held at this wall time has been delivered."""
    can_wait: bool = False
    """Whether more may be taken before this is acknowledged, without holding the broker up."""


class Position(NamedTuple):
    """Where the stored state of a partition left its feed."""

    cursor: bytes = b""
    """`Feed.cursor` at the snapshot."""
    note: bytes = b""
    """The latest `Feed.note`."""
    entries: int = 0
    """The number of the last journal entry; 0 if nothing is stored."""


class Feed(Protocol):
    """The messages of one partition, while we hold its lease."""

    keeps_log: bool
    """Whether the broker can give stored messages again, so that we need not journal them."""

    @property
    def connected_at_ns(self) -> int | None:
        """Since when messages have been able to reach us, or None if they cannot now."""

    @property
    def backlog(self) -> int:
        """The messages that are known to be waiting."""

    async def replay(self, mark: bytes) -> Delivery:
        """Before `start`: pass over a delivery that was stored, with its payloads if it can."""

    def start(self) -> None: ...

    def take(self) -> Delivery | None:
        """What has come, if anything. Raises the failure if the feed has failed for good."""

    def acknowledge(self, entries: int) -> None:
        """All that was taken is now stored, in journal entries up to this number."""

    def cursor(self) -> bytes:
        """Which messages have been taken so far."""

    def note(self) -> bytes:
        """What else the next owner of the partition must know about our session at the broker."""

    async def close(self) -> None: ...


class Source(Protocol):
    name: str
    """Keeps the partitions of different sources apart in Redis."""
    all_partitions: Collection[str]
    """Those of every instance, as far as they are known."""

    @property
    def is_connected(self) -> bool: ...

    def partitions(self) -> Collection[str]:
        """Those that this instance should serve now. Raises if the source has failed for good."""

    def open(
        self,
        partition: str,
        position: Position,
        wake: Callable[[], None],
        has_lease: Callable[[], bool],
    ) -> Feed:
        """`wake` is called when there is something to take."""

    async def close(self) -> None: ...
