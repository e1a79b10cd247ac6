"""paho's client, with fewer system calls and a bound on what a packet may take of our memory.

paho reads each packet in three or four calls and sends each acknowledgement in one of its own.
These overrides use its private methods, so pyproject.toml bounds its version.
"""

import io
import struct
from collections.abc import Sequence

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

_LONGEST_HEADER_BYTES = 1 << 17
_LEAST_READ_BYTES, _MOST_READ_BYTES = 1 << 16, 1 << 20
_PUBACK = struct.Struct("!BBH")  # MQTT 5, 3.4: the type, the length of the rest, the packet id


class Client(paho.Client):
    """It reads past the body of a payload over `max_bytes`, where paho would keep it all.

    Stating a Maximum Packet Size would have the broker drop such a message without telling us.
    """

    def __init__(self, client_id: str, max_bytes: int) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=paho.MQTTv5,
            manual_ack=True,
            reconnect_on_failure=False,
        )
        self.is_cut = False
        """Whether the packet in hand has lost its body. Whoever takes the packet clears it."""
        self._max_packet_bytes = max_bytes + _LONGEST_HEADER_BYTES
        self._received, self._received_bytes = io.BytesIO(), 0

    def has_unread_bytes(self) -> bool:
        """Whether we or TLS hold bytes that the socket no longer shows."""
        in_tls = getattr(self.socket(), "pending", int)()
        return self._received.tell() < self._received_bytes or in_tls > 0

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        if packet_ids:
            packets = b"".join(_PUBACK.pack(paho.PUBACK, 2, each) for each in packet_ids)
            self._packet_queue(paho.PUBACK, packets, packet_ids[-1], 1)

    def _sock_recv(self, bufsize: int) -> bytes:
        if bufsize > self._max_packet_bytes or self.is_cut:
            self.is_cut = True
            del self._in_packet["packet"][_LONGEST_HEADER_BYTES:]
        if data := self._received.read(bufsize):
            return data
        data = super()._sock_recv(min(max(bufsize, _LEAST_READ_BYTES), _MOST_READ_BYTES))
        self._received, self._received_bytes = io.BytesIO(data), len(data)
        return self._received.read(bufsize)
