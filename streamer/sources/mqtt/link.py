"""One connection to the broker: paho's protocol, driven by our event loop.

We read the socket only while there is room for what it brings, so back-pressure reaches the broker
whether or not the broker honours Receive Maximum.
"""

import asyncio
import contextlib
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from paho.mqtt.client import MQTTMessage, error_string
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamer.sources.mqtt.address import BAD_CREDENTIALS, NOT_AUTHORIZED, Address
from streamer.sources.mqtt.client import Client
from streamer.sources.mqtt.limits import SESSION_EXPIRY_S, Limits
from streamer.threads import on_daemon_thread

MAX_WAITING_MESSAGES = 8192
MAX_WAITING_BYTES = 16 << 20

_KEEPALIVE_S = 30
_MESSAGES_A_TURN = 512
_SESSION_TAKEN_OVER = 0x8E

Received: TypeAlias = tuple[str, bytes | None, int, bool, bool]
"""Topic, payload or None if it is too large, packet id or 0, and whether it is resent and retained.
paho's own message is a dozen objects, and thousands would keep the garbage collector busy."""


class RefusedError(ConnectionError):
    """The broker did not accept our credentials."""


class Link:
    def __init__(
        self,
        address: Address,
        client_id: str,
        max_bytes: int,
        on_news: Callable[[], None] = lambda: None,
        on_connected: Callable[[], None] = lambda: None,
    ) -> None:
        self.inbox: deque[Received] = deque()
        self.received = 0
        """How many messages have ever entered the inbox."""
        self.has_more = False
        """Whether more is about to be read."""
        self.had_session = False
        """Whether the broker had a session for us, and so has queued while we were away."""
        self.limits = Limits()
        self.subscribed_at_ns: int | None = None
        self.unaccepted = 0
        """Messages of ours that the broker has not answered."""
        self.is_forbidden = False
        """Whether the broker has refused one of them, or a topic other than the first."""
        self.is_taken_over = False
        """Whether the broker hung up because someone else connected with our client id."""
        self.heard_at = time.monotonic()
        self.failure: Exception | None = None
        self._address, self._wake, self._on_connected = address, on_news, on_connected
        self._loop = asyncio.get_running_loop()
        self.waiting_bytes = 0
        self._topics: Sequence[str] = ()
        self._wants_retained = False
        self._descriptor: int | None = None
        self._is_reading = False
        self._next_read: asyncio.Handle | None = None
        self._client = client = Client(client_id, max_bytes)
        client.max_inflight_messages = 0  # `publish` keeps to the broker's own limit
        if address.username or address.password:
            client.username_pw_set(address.username or "", address.password)
        if address.tls:
            client.tls_set_context(address.tls)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        client.on_publish = self._on_publish

    async def connect(
        self,
        topics: Sequence[str],
        *,
        expiry_s: int = SESSION_EXPIRY_S,
        wants_retained: bool = False,
    ) -> None:
        """The first of `topics` must be granted; the others may be refused."""
        self._topics, self._wants_retained = topics, wants_retained
        properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = expiry_s
        properties.ReceiveMaximum = MAX_WAITING_MESSAGES
        host, port = self._address.host, self._address.port
        await on_daemon_thread(
            lambda: self._client.connect(
                host, port, _KEEPALIVE_S, clean_start=False, properties=properties
            )
        )
        connection: Any = self._client.socket()
        if connection is None:
            raise ConnectionError("it closed the connection")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._descriptor = connection.fileno()
        self._client.on_socket_close = lambda *_: self._forget_socket()
        self.make_room(0)

    def make_room(self, taken_bytes: int) -> None:
        """Call after taking messages from the inbox."""
        self.waiting_bytes -= taken_bytes
        if self._descriptor is not None and not self._is_reading and self.has_room():
            self._is_reading = True
            self._loop.add_reader(self._descriptor, self.read)
            self._read_soon()

    def acknowledge(self, packet_ids: list[int]) -> None:
        if self._descriptor is not None:
            self._client.acknowledge(packet_ids)
            self._write()

    @property
    def can_publish(self) -> bool:
        is_allowed = not self.is_forbidden and self.unaccepted < self.limits.unconfirmed
        return is_allowed and not self.failure

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Only while `can_publish`."""
        self.unaccepted += 1
        self._client.publish(topic, payload, qos=1, retain=retain and self.limits.can_retain)
        self._loop.call_soon(self._write)

    def unsubscribe(self, topics: Sequence[str]) -> None:
        for topic in topics:
            self._client.unsubscribe(topic)

    def keep_alive(self) -> None:
        if self._client.loop_misc():
            self._fail("the connection was lost")
        self._write()

    def close(self, *, ends_session: bool = False) -> None:
        self._fail("closed")
        connection = self._client.socket()
        properties: Any = None
        if ends_session:
            properties = Properties(PacketTypes.DISCONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = 0
        self._client.disconnect(properties=properties)
        self._forget_socket()
        if connection:
            with contextlib.suppress(OSError):
                connection.close()

    def has_room(self) -> bool:
        return len(self.inbox) < MAX_WAITING_MESSAGES and self.waiting_bytes < MAX_WAITING_BYTES

    def read(self) -> None:
        """Move what has arrived to the inbox."""
        client, self.has_more = self._client, False
        for _ in range(_MESSAGES_A_TURN):
            if self._descriptor is None or not self._is_reading:
                break
            if not self.has_room():
                self._is_reading = False
                self._loop.remove_reader(self._descriptor)
                break
            packets = self.received - self.unaccepted
            try:
                if code := client.loop_read():
                    self._fail(error_string(code))
            except ValueError as error:
                self._fail(f"it sent a packet that we cannot read ({error})")
                self._forget_socket()
            if self.received - self.unaccepted == packets:
                break
        else:
            self.has_more = True
        if self.has_more or (self._is_reading and client.has_unread_bytes()):
            self._read_soon()
        self.heard_at = time.monotonic()
        self._write()
        self._wake()

    def _read_soon(self) -> None:
        if self._next_read:
            self._next_read.cancel()
        self._next_read = self._loop.call_soon(self.read)

    def _write(self) -> None:
        if self._descriptor is not None and self._client.want_write():
            self._client.loop_write()
        if self._descriptor is not None:
            if self._client.want_write():
                self._loop.add_writer(self._descriptor, self._write)
            else:
                self._loop.remove_writer(self._descriptor)

    def _forget_socket(self) -> None:
        if self._descriptor is not None:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
        self._descriptor, self._is_reading = None, False

    def _fail(self, reason: object) -> None:
        self.failure = self.failure or ConnectionError(str(reason))

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: Any, stated: Any) -> None:
        if reason.is_failure:
            kind = RefusedError if reason.value in BAD_CREDENTIALS else ConnectionError
            self.failure = kind(str(reason))
            return
        self.had_session, self.limits = flags.session_present, Limits.of(stated)
        if not self._topics:
            self.subscribed_at_ns = time.time_ns()
            return
        options = SubscribeOptions(qos=1)
        if not self._wants_retained:
            options.retainHandling = SubscribeOptions.RETAIN_DO_NOT_SEND
        client.subscribe([(topic, options) for topic in self._topics])
        self._on_connected()

    def _on_subscribe(self, _: Any, __: Any, ___: int, reasons: list[Any], ____: Any) -> None:
        if reasons[0].value == 1:
            self.subscribed_at_ns = time.time_ns()
            self.is_forbidden |= any(reason.value != 1 for reason in reasons)
        else:
            self._fail(f"it answered {reasons[0]!s} when asked for {self._topics[0]} at QoS 1")

    def _on_publish(self, _: Any, __: Any, ___: int, reason: Any, ____: Any) -> None:
        self.unaccepted -= 1
        self.is_forbidden |= reason.value == NOT_AUTHORIZED

    def _on_message(self, _: Any, __: Any, message: MQTTMessage) -> None:
        payload = None if self._client.is_cut else bytes(message.payload)
        packet_id, self._client.is_cut = message.mid if message.qos else 0, False
        self.inbox.append((message.topic, payload, packet_id, message.dup, message.retain))
        self.received += 1
        self.waiting_bytes += len(payload or b"")

    def _on_disconnect(self, _: Any, __: Any, ___: Any, reason: Any, ____: Any) -> None:
        self.is_taken_over |= reason.value == _SESSION_TAKEN_OVER
        self._fail(f"the connection was lost ({reason})")
