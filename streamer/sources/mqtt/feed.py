"""The one partition of an MQTT broker: hands on each message once, and acknowledges it later."""

import asyncio
import logging
import time
import zlib
from collections import deque
from collections.abc import Callable, Collection
from functools import lru_cache
from itertools import islice

import msgspec
from paho.mqtt.client import topic_matches_sub

from streamer.config import Config
from streamer.sources.mqtt.address import topic_stem, unshared
from streamer.sources.mqtt.link import Link
from streamer.sources.mqtt.probes import Probe, Window, read_probe
from streamer.sources.mqtt.receipts import Receipts
from streamer.sources.mqtt.scout import Redelivery
from streamer.sources.mqtt.session import QUIET_S, Broker, Session
from streamer.sources.notices import Notices, excerpt
from streamer.sources.source import MAX_BATCH_BYTES, MAX_BATCH_MESSAGES, Delivery, Position

log = logging.getLogger(__name__)


class MqttSource:
    name = "mqtt"
    all_partitions: Collection[str] = ("0",)

    def __init__(self, config: Config) -> None:
        self._config, self._broker = config, Broker(config)
        self._feed: MqttFeed | None = None

    @property
    def is_connected(self) -> bool:
        return self._feed is not None and self._feed.connected_at_ns is not None

    def partitions(self) -> Collection[str]:
        return self.all_partitions

    def open(
        self,
        partition: str,
        position: Position,
        wake: Callable[[], None],
        has_lease: Callable[[], bool],
    ) -> "MqttFeed":
        self._feed = MqttFeed(self._config, self._broker, position, wake, has_lease)
        return self._feed

    async def close(self) -> None:
        """The connection is the feed's."""


class MqttFeed:
    keeps_log = False

    def __init__(
        self,
        config: Config,
        broker: Broker,
        position: Position,
        wake: Callable[[], None],
        has_lease: Callable[[], bool],
    ) -> None:
        self._broker, self._has_lease = broker, has_lease
        self._session = Session(config, broker, position, wake)
        self._topic, wanted = config.mqtt_topic, unshared(config.mqtt_topic)
        self._stem = len(topic_stem(wanted))
        self._is_wanted = lru_cache(1 << 17)(lambda topic: topic_matches_sub(wanted, topic))
        self._receipts = Receipts(position.cursor)
        self._notices = Notices(log)
        self._task: asyncio.Task[None] | None = None
        self._note = self.note()
        self._is_topic_stored = False
        self._unacknowledged: list[int] = []
        self._has_ticks, self._taken_bytes = False, 0
        """Of the deliveries that are not acknowledged yet."""
        self._link: Link | None = None
        self._window = Window()
        self._looked_at = 0
        """How many of that connection's messages have been searched for probes."""
        self._waiting_probes: deque[Probe | None] = deque()
        self._to_skip: int | None = None
        """How many more of its messages we have already, though they are not marked as resent."""

    @property
    def connected_at_ns(self) -> int | None:
        link = self._session.link
        is_up = link and not link.failure and self._is_topic_stored
        return link.subscribed_at_ns if link and is_up else None

    @property
    def backlog(self) -> int:
        return len(self._session.link.inbox) if self._session.link else 0

    async def replay(self, mark: bytes) -> Delivery:
        self._receipts.add(mark)
        return Delivery()

    def start(self) -> None:
        self._task = asyncio.create_task(self._session.stay_connected(self._has_lease))

    def take(self) -> Delivery | None:
        if self._task and self._task.done():
            self._task.result()
        session, link = self._session, self._session.link
        if not link or link.has_more:  # what is about to be read may show a loss among the rest
            return None
        if link is not self._link:
            self._link, self._looked_at, self._window = link, 0, Window()
            self._to_skip = None if self._broker.redelivery == Redelivery.UNMARKED else 0
        if self._to_skip is None and not self._find_overlap(link):
            return None
        is_newly_subscribed = link.subscribed_at_ns and not self._is_topic_stored
        if not (link.inbox or session.loss or session.quiet_to_ns or is_newly_subscribed):
            return None

        delivery = Delivery(loss=session.loss, complete_to_ns=session.quiet_to_ns)
        session.loss, session.quiet_to_ns, session.is_settled = "", 0, False
        self._fill(delivery, link)
        if (note := self.note()) != self._note:
            delivery.note = self._note = note
        return delivery

    def acknowledge(self, entries: int) -> None:
        """A queue is at its fullest just before we acknowledge, so a probe goes first."""
        session, link = self._session, self._session.link
        assert link
        if self._has_ticks:
            session.entries = entries
        if self._unacknowledged:
            link.read()
        outstanding = self._outstanding(link)
        may_have_overflowed = bool(self._unacknowledged) and self._window.may_be_full(*outstanding)
        self._window.note(*outstanding)
        if may_have_overflowed or (self._has_ticks and session.is_report_due):
            session.probe(is_numbered=True)
        link.acknowledge(self._unacknowledged)
        if may_have_overflowed:
            session.probe()  # if that one was dropped, this one says so at once
        self._unacknowledged, self._has_ticks, self._taken_bytes = [], False, 0
        session.is_settled = True
        self._is_topic_stored = msgspec.msgpack.decode(self._note)["topic"] == self._topic

    def cursor(self) -> bytes:
        return self._receipts.cursor()

    def note(self) -> bytes:
        return msgspec.msgpack.encode(self._session.probes.note)

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        if self._session.link:
            self._session.link.close()

    def _fill(self, delivery: Delivery, link: Link) -> None:
        probes, probe_topic = self._session.probes, self._session.probe_topic
        news = islice(reversed(link.inbox), link.received - self._looked_at)
        found = [read_probe(body or b"") for topic, body, *_ in news if topic == probe_topic]
        self._waiting_probes.extend(reversed(found))
        self._looked_at = link.received
        witness, cause = probes.first_loss(filter(None, self._waiting_probes))
        delivery.loss, delivery.amid_gap = delivery.loss or cause, bool(cause)

        receipts, size, waiting = [], 0, len(link.inbox)
        for _ in range(min(waiting, MAX_BATCH_MESSAGES)):
            topic, payload, packet_id, is_resent, is_retained = link.inbox.popleft()
            size += len(payload or b"")
            if packet_id:
                self._unacknowledged.append(packet_id)
            if topic == probe_topic:
                if probe := self._waiting_probes.popleft():
                    delivery.complete_to_ns = probes.receive(probe) or delivery.complete_to_ns
                    if probe is witness:
                        break
            elif is_retained:
                continue
            elif packet_id and self._to_skip:
                self._to_skip -= 1
            else:
                checksum = _checksum(topic, payload)
                if is_resent and self._receipts.has(packet_id, checksum):
                    continue
                if packet_id:
                    receipts.append((packet_id, checksum))
                if payload is not None and self._is_wanted(topic):
                    delivery.payloads.append((topic[self._stem :], payload))
                else:
                    self._refuse(topic, delivery)
                if size >= MAX_BATCH_BYTES:
                    break
        link.make_room(size)
        delivery.mark = Receipts.mark(receipts)
        self._receipts.add(delivery.mark)
        self._has_ticks |= bool(delivery.mark or delivery.payloads)
        self._taken_bytes += size
        delivery.can_wait = self._window.has_room(*self._outstanding(link))

    def _outstanding(self, link: Link) -> tuple[int, int]:
        return len(self._unacknowledged) + len(link.inbox), self._taken_bytes + link.waiting_bytes

    def _refuse(self, topic: str, delivery: Delivery) -> None:
        if self._is_wanted(topic):
            delivery.oversized += 1
            why = "it is larger than max_payload_bytes"
        else:
            why = f"it came by an earlier subscription, and mqtt_topic is now {self._topic}"
        self._notices.warn(f"Refused a message on {excerpt(topic)}: {why}.")

    def _find_overlap(self, link: Link) -> bool:
        """Decide how many of a connection's first messages we have. False if it is too soon."""
        checksums = [
            _checksum(topic, payload)
            for topic, payload, packet_id, _, is_retained in link.inbox
            if packet_id and not is_retained and topic != self._session.probe_topic
        ]
        if not checksums:
            return True  # only probes so far, and they can go
        overlap = self._receipts.overlap(checksums)
        if overlap > len(checksums) and link.has_room():
            if not link.failure and time.monotonic() - link.heard_at < QUIET_S:
                return False
            if link.failure:  # the next connection brings them again
                link.inbox.clear()
                self._looked_at = link.received
                return False
            overlap = 0
        if self._receipts.could_be_new(overlap):
            self._session.loss = "a message that came after reconnecting may be new or resent"
        self._to_skip = overlap if link.had_session else 0
        return True


def _checksum(topic: str, payload: bytes | None) -> int:
    return zlib.crc32(payload or b"", zlib.crc32(topic.encode()))
