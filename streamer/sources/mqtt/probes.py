"""Numbered messages that we post to ourselves, to learn what an MQTT broker does not tell.

A probe waits in the same queue as the ticks. So when it comes back, we have all that the broker
held when it left; and if its number is skipped, the queue has overflowed. The broker also retains
the latest one, which says how much we had stored by then. On connecting, that shows whether Redis
or the broker has lost data since, or another deployment has used our session.
"""

import secrets
import time
from collections.abc import Iterable

import msgspec

OVERFLOW = "the broker dropped messages of its queue for us. Raise its limits on queues"
SHARED_ID = (
    "another deployment uses our client id, or Redis has lost our state. Each deployment needs "
    "its own mqtt_client_id"
)

_RUNS_REMEMBERED = 16
# In messages and in bytes. A larger window is not relied on: a slow network can hide most of it.
_USUAL_WINDOW, _LARGEST_WINDOW = (20, 1 << 17), (128, 1 << 20)


class Probe(msgspec.Struct, array_like=True):
    deployment: str
    topic: str
    """The filter that the sender is subscribed to."""
    run: int
    """Random for each connection. Numbers count within it."""
    follows: int
    """The number of the probe before it."""
    number: int
    """One more than `follows`, or the same if this one's arrival need not be stored."""
    entries: int
    """The journal entries that the sender had stored, if it is to be retained; else 0."""
    sent_ns: int


class Note(msgspec.Struct):
    """What is stored of our session at the broker."""

    deployment: str
    topic: str | None = None
    """The filter that we are subscribed to: None if we never were, "" if it is not known."""
    seen: dict[int, int] = {}
    """The last number that came of each recent run."""
    entries: int = 0
    """Those of the last retained probe that came back."""


class Probes:
    def __init__(self, note: Note, topic: str) -> None:
        self.note = note
        self.have_worked = False
        self._topic = topic
        self._run = self._number = self._sent_ns = self._returned_ns = 0

    @property
    def is_under_way(self) -> bool:
        return self._sent_ns != self._returned_ns

    def begin_run(self) -> None:
        self._run, self._number = secrets.randbits(32), 0
        self._sent_ns = self._returned_ns = 0

    def forgive(self) -> None:
        """The probes made so far had no session to wait in."""
        self._see(self._run, self._number)
        self.note.entries = 0

    def make(self, *, is_numbered: bool = False, entries: int = 0) -> bytes:
        follows, self._sent_ns = self._number, time.time_ns()
        self._number += is_numbered
        sender = self.note.deployment, self._topic, self._run
        return msgspec.json.encode(Probe(*sender, follows, self._number, entries, self._sent_ns))

    def first_loss(self, waiting: Iterable[Probe]) -> tuple[Probe | None, str]:
        """The first of these probes that shows a loss, and its cause."""
        seen = self.note.seen.copy()
        for probe in waiting:
            if probe.deployment != self.note.deployment:
                return probe, SHARED_ID
            if probe.follows > seen.get(probe.run, 0):
                return probe, OVERFLOW
            seen[probe.run] = max(probe.number, seen.get(probe.run, 0))
        return None, ""

    def receive(self, probe: Probe) -> int:
        """Returns when it left, or 0 if it is not of this connection."""
        if probe.deployment != self.note.deployment:
            return 0
        if probe.number > self.note.seen.get(probe.run, 0):
            self._see(probe.run, probe.number)
            self.note.entries = probe.entries or self.note.entries
        if probe.run != self._run:
            return 0
        self.have_worked, self._returned_ns = True, probe.sent_ns
        return probe.sent_ns

    def loss_shown_by(self, retained: Probe, entries: int) -> str:
        """From the probe that the broker retains, and the journal entries that Redis has."""
        if retained.deployment != self.note.deployment:
            return SHARED_ID
        if retained.entries > entries:
            return "Redis has lost writes that it had confirmed. Check its persistence"
        if retained.entries < self.note.entries:
            self.note.entries = 0
            return "the broker has gone back to an earlier state, as after a crash"
        return ""

    def _see(self, run: int, number: int) -> None:
        seen = self.note.seen
        seen.pop(run, None)
        seen[run] = number
        if len(seen) > _RUNS_REMEMBERED:
            del seen[next(iter(seen))]


class Window:
    """How much the broker sends on one connection before it waits for our acknowledgements.

    No broker states that, but it is at least the most that we have had outstanding. Each question
    gives the messages and the bytes that are outstanding now. As much again may be on its way.
    """

    def __init__(self) -> None:
        self._messages = self._bytes = 0

    def note(self, messages: int, size: int) -> None:
        self._messages = min(max(self._messages, messages), _LARGEST_WINDOW[0])
        self._bytes = min(max(self._bytes, size), _LARGEST_WINDOW[1])

    def has_room(self, messages: int, size: int) -> bool:
        """Whether the broker has been seen to send more, so that acknowledging can wait."""
        return 2 * messages < self._messages and 2 * size < self._bytes

    def may_be_full(self, messages: int, size: int) -> bool:
        """Only then can its queue be growing, and only then must each turn post a probe."""
        usual_messages, usual_bytes = _USUAL_WINDOW
        is_half_full = 2 * messages >= max(self._messages, usual_messages)
        return is_half_full or 2 * size >= max(self._bytes, usual_bytes)


def read_probe(payload: bytes) -> Probe | None:
    """None for anything else that is posted on the topic."""
    try:
        return msgspec.json.decode(payload, type=Probe)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
