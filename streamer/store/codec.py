"""The frame of every stored record: a mark, the format's version, a checksum and MessagePack."""

import struct
import zlib
from typing import TypeVar

import msgspec

from streamer.errors import InputError

FORMAT = 3

_MARK = b"RVS"
_HEADER = struct.Struct("<3sHIQ")  # mark, format, CRC-32 of the rest, size before compression or 0
_CHECKED_FROM = 9

T = TypeVar("T")


class DamagedError(InputError):
    def __init__(self, what: str, fault: str) -> None:
        super().__init__(
            f"{what} in Redis is damaged ({fault}), and was left as it is. Restore Redis from a "
            'backup, or see "Damaged data" in docs/operations.md.'
        )


def pack(record: object) -> bytes:
    return frame(msgspec.msgpack.encode(record))


def frame(body: bytes, *, compress: bool = False) -> bytes:
    size = len(body) if compress else 0
    if compress:
        import pyarrow

        body = pyarrow.compress(body, "zstd", asbytes=True)
    checksum = zlib.crc32(body, zlib.crc32(size.to_bytes(8, "little")))
    return _HEADER.pack(_MARK, FORMAT, checksum, size) + body


def unpack(data: bytes, kind: type[T], what: str) -> T:
    if len(data) < _HEADER.size or not data.startswith(_MARK):
        raise DamagedError(what, "it is not one of our records")
    _, version, checksum, size = _HEADER.unpack_from(data)
    check_format(version, what)
    if zlib.crc32(memoryview(data)[_CHECKED_FROM:]) != checksum:
        raise DamagedError(what, "its checksum is wrong")
    body: bytes | memoryview = memoryview(data)[_HEADER.size :]
    try:
        if size:
            import pyarrow

            body = pyarrow.decompress(body, size, "zstd", asbytes=True)
        return msgspec.msgpack.decode(body, type=kind)
    except (msgspec.DecodeError, OSError, ValueError) as error:
        raise DamagedError(what, str(error)) from None


def check_format(version: int | bytes | None, what: str = "The data") -> None:
    """`version` is None in a Redis that holds nothing of ours yet."""
    if version is None:
        return
    if isinstance(version, bytes):
        version = int(version) if version.isdigit() and len(version) < 10 else 0
    if version < 1:
        raise DamagedError(what, "it has no valid format version")
    if version > FORMAT:
        raise InputError(
            f"{what} in Redis has format {version}, from a newer realized-streamer; this one reads "
            f"format {FORMAT}. It was left as it is. Upgrade, or choose another `prefix`."
        )
