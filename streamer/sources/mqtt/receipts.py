"""Recognises a message that comes again because we stored it but died before acknowledging it.

A broker marks what it resends and keeps its packet id. So a marked message is one that we have if
we lately stored the same content under that id. A new trade that merely looks like an old one has
another id, or no mark.
"""

import numpy as np

_IDS = 1 << 16
_REMEMBERED = _IDS // 2
"""More than can be unacknowledged, and too few for a broker's ids to have come round again."""

_RECEIPT = np.dtype([("packet_id", "<u2"), ("checksum", "<u4")])


class Receipts:
    def __init__(self, cursor: bytes = b"") -> None:
        self._checksums = np.zeros(_IDS, np.uint32)
        self._ordinals = np.full(_IDS, -_IDS, np.int64)
        self._count = 0
        self.add(cursor)

    @staticmethod
    def mark(receipts: list[tuple[int, int]]) -> bytes:
        """From each message's packet id and checksum."""
        return np.array(receipts, _RECEIPT).tobytes()

    def add(self, mark: bytes) -> None:
        receipts = np.frombuffer(mark, _RECEIPT)
        self._checksums[receipts["packet_id"]] = receipts["checksum"]
        self._ordinals[receipts["packet_id"]] = self._count + np.arange(len(receipts))
        self._count += len(receipts)

    def has(self, packet_id: int, checksum: int) -> bool:
        is_recent = self._count - self._ordinals[packet_id] <= _REMEMBERED
        return bool(is_recent and self._checksums[packet_id] == checksum)

    def cursor(self) -> bytes:
        """One mark for all that is remembered."""
        ids = np.flatnonzero(self._count - self._ordinals <= _REMEMBERED)
        ids = ids[np.argsort(self._ordinals[ids])]
        return np.rec.fromarrays([ids, self._checksums[ids]], _RECEIPT).tobytes()
