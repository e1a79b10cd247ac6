"""One connection to the broker: paho's protocol, driven by our event loop.

We read the socket only while there is room for what it brings, so back-pressure reaches the broker
whether or not the broker honours Receive Maximum.
"""

import asyncio
import contextlib
import socket
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, error_string
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamer.sources.mqtt.address import BAD_CREDENTIALS, Address
from streamer.threads import on_daemon_thread

MAX_WAITING_MESSAGES = 8192
MAX_WAITING_BYTES = 16 << 20

_SESSION_EXPIRY_S = 30 * 86_400
_KEEPALIVE_S = 30
_MESSAGES_A_TURN = 512


class RefusedError(ConnectionError):
    """The broker did not accept our credentials."""


class Link:
    def __init__(self, address: Address, client_id: str, wake: Callable[[], None]) -> None:
        self.inbox: deque[tuple[str, bytes, int, bool, bool]] = deque()
        """Topic, payload, packet id or 0, and whether it is resent and retained. paho's own message
        is a dozen objects, and thousands of them would keep the garbage collector busy."""
        self.is_forgotten = False
        """Whether the broker had no session for us, and so has queued nothing."""
        self.subscribed_at_ns: int | None = None
        self.unaccepted = 0
        """Messages of ours that the broker has not accepted."""
        self.heard_at = time.monotonic()
        self.failure: Exception | None = None
        self._address, self._wake = address, wake
        self._loop = asyncio.get_running_loop()
        self._waiting_bytes = 0
        self._topics: list[str] = []
        self._descriptor: int | None = None
        self._is_reading = False
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTv5,
            manual_ack=True,
            reconnect_on_failure=False,
        )
        if address.username or address.password:
            client.username_pw_set(address.username or "", address.password)
        if address.tls:
            client.tls_set_context(address.tls)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        client.on_publish = self._on_publish

    async def connect(self, topics: list[str]) -> None:
        """The first of `topics` must be granted; the others may be refused."""
        self._topics = topics
        properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = _SESSION_EXPIRY_S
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
        self._waiting_bytes -= taken_bytes
        if self._descriptor is not None and not self._is_reading and self._has_room():
            self._is_reading = True
            self._loop.add_reader(self._descriptor, self._read)
            self._loop.call_soon(self._read)  # TLS may hold bytes that the socket does not show

    def acknowledge(self, packet_ids: list[int]) -> None:
        if self._descriptor is not None:
            for packet_id in packet_ids:
                self._client.ack(packet_id, 1)
            self._write()

    def publish(self, topic: str, payload: bytes) -> None:
        self.unaccepted += 1
        self._client.publish(topic, payload, qos=1)
        self._write()

    def keep_alive(self) -> None:
        if self._client.loop_misc():
            self._fail("the connection was lost")
        self._write()

    def close(self) -> None:
        self._fail("closed")
        connection = self._client.socket()
        self._client.disconnect()
        self._forget_socket()
        if connection:
            with contextlib.suppress(OSError):
                connection.close()

    def _has_room(self) -> bool:
        return len(self.inbox) < MAX_WAITING_MESSAGES and self._waiting_bytes < MAX_WAITING_BYTES

    def _read(self) -> None:
        client, inbox = self._client, self.inbox
        for _ in range(_MESSAGES_A_TURN):
            if self._descriptor is None or not self._is_reading:
                break
            if not self._has_room():
                self._is_reading = False
                self._loop.remove_reader(self._descriptor)
                break
            waiting = len(inbox)
            try:
                if code := client.loop_read():
                    self._fail(error_string(code))
            except ValueError as error:
                self._fail(f"it sent a packet that we cannot read ({error})")
                self._forget_socket()
            if len(inbox) == waiting:
                break
        if self._is_reading and getattr(client.socket(), "pending", int)():
            self._loop.call_soon(self._read)
        self.heard_at = time.monotonic()
        self._write()
        self._wake()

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

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: Any, __: Any) -> None:
        if reason.is_failure:
            kind = RefusedError if reason.value in BAD_CREDENTIALS else ConnectionError
            self.failure = kind(str(reason))
            return
        self.is_forgotten = not flags.session_present
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
        client.subscribe([(topic, options) for topic in self._topics])

    def _on_subscribe(self, _: Client, __: Any, ___: int, reasons: list[Any], ____: Any) -> None:
        if reasons[0].value == 1:
            self.subscribed_at_ns = time.time_ns()
        else:
            self._fail(f"it answered {reasons[0]!s} when asked for {self._topics[0]} at QoS 1")

    def _on_publish(self, _: Client, __: Any, ___: int, reason: Any, ____: Any) -> None:
        self.unaccepted -= not reason.is_failure

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        payload, packet_id = bytes(message.payload), message.mid if message.qos else 0
        self.inbox.append((message.topic, payload, packet_id, message.dup, message.retain))
        self._waiting_bytes += len(payload)

    def _on_disconnect(self, _: Client, __: Any, ___: Any, reason: Any, ____: Any) -> None:
        self._fail(f"the connection was lost ({reason})")
