"""Finds the files behind the paths given, and reads their bytes however they are packed."""

import codecs
import io
import lzma
import re
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import pyarrow as pa

from streamer.errors import InputError

_DATA_SUFFIXES = {".csv", ".tsv", ".tab", ".psv", ".txt", ".json", ".jsonl", ".ndjson"}
_DATA_SUFFIXES |= {".parquet", ".pq"}
_PACKING_SUFFIXES = {".gz", ".gzip", ".zip", ".zst", ".zstd", ".bz2", ".xz"}
_CODECS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"BZh": "bz2"}
_XZ, _ZIP = b"\xfd7zXZ", b"PK\x03\x04"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    b"ARROW1": "a Feather file. Save it as Parquet",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
}
_READ_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
)
_DATE_IN_NAME = re.compile(r"(?<![\d])((?:19|20)\d\d)[-_.]?([01]\d)(?:[-_.]?([0-3]\d))?(?!\d)")
_AFTER_SYMBOL = re.compile(r"(?i)(?:[-_](?:(?:agg)?trades|quotes|ticks|t|m1|\d+[smhd]))?[-_. ]*$")


class Input(NamedTuple):
    """A file, a member of a zip archive, or a stream that can be read only once."""

    path: Path
    size: int = 0
    member: str | None = None
    is_live: bool = False
    is_optional: bool = False
    """A .txt file that was found, not named, may be a vendor's notes."""

    def __str__(self) -> str:
        name = "standard input" if str(self.path) == "-" else str(self.path)
        name = f"{name}:{self.member}" if self.member else name
        return name if name.isprintable() else repr(name)

    @property
    def stem(self) -> str:
        name = PurePath(self.member or self.path)
        while name.suffix.lower() in _DATA_SUFFIXES | _PACKING_SUFFIXES:
            name = name.with_suffix("")
        return "stdin" if name.name == "-" else name.name

    @property
    def symbol(self) -> str:
        """A ``symbol=SPY`` folder's, or else the file's name up to any date in it."""
        for part in self.path.parts[:-1]:
            if part.lower().startswith(("symbol=", "ticker=")):
                return part.partition("=")[2]
        if not (dated := _DATE_IN_NAME.search(self.stem)):
            return self.stem
        before = _AFTER_SYMBOL.sub("", self.stem[: dated.start()]).removeprefix("DAT_ASCII_")
        after = self.stem[dated.end() :].strip("-_. ")
        return before or after or self.path.resolve().parent.name or self.stem

    @property
    def date(self) -> str | None:
        """The date in the file's name."""
        dated = _DATE_IN_NAME.search(self.stem)
        return "-".join(dated.groups()) if dated and dated[3] else None


class Opened(NamedTuple):
    stream: Any
    """Unpacked and buffered."""
    share_read: Callable[[], float]


def find_inputs(paths: Sequence[str | Path]) -> list[Input]:
    """Folders and zip archives give way to the data files in them. No file is taken twice."""
    inputs: dict[tuple[Path, str | None], Input] = {}
    for path in map(Path, paths):
        with read_errors(Input(path)):
            found = [Input(path, is_live=True)] if str(path) == "-" else _inputs_at(path)
        if not found:
            raise InputError(f"{Input(path)} holds no CSV, TSV, JSON Lines or Parquet file.")
        for each in found:
            inputs.setdefault((each.path.resolve(), each.member), each)
    return list(inputs.values())


def _inputs_at(path: Path, *, was_named: bool = True) -> list[Input]:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        files = [each for each in path.rglob("*") if _is_data(each.relative_to(path))]
        files = sorted((each for each in files if each.is_file()), key=_natural_order)
        return [found for each in files for found in _inputs_at(each, was_named=False)]
    if not stat.S_ISREG(status.st_mode):
        return [Input(path, is_live=True)]
    with path.open("rb") as file:
        if file.read(4) != _ZIP:
            is_optional = not was_named and path.suffix.lower() == ".txt"
            return [Input(path, status.st_size, is_optional=is_optional)]
    with zipfile.ZipFile(path) as archive:
        members = _members(archive, Input(path))
    return [
        Input(path, each.compress_size, each.filename, is_optional=each.filename.endswith(".txt"))
        for each in members
    ]


def _members(archive: zipfile.ZipFile, source: Input) -> list[zipfile.ZipInfo]:
    files = [each for each in archive.infolist() if not each.is_dir()]
    if {"[Content_Types].xml", "mimetype"} & {each.filename for each in files}:
        raise InputError(f"{source} is a spreadsheet. Save it as CSV.")
    if any(each.flag_bits & 1 for each in files):
        raise InputError(f"{source} is encrypted. Unpack it first.")
    wanted = [each for each in files if len(files) == 1 or _is_data(PurePath(each.filename))]
    return sorted(wanted, key=lambda each: _natural_order(each.filename))


def _is_data(path: PurePath) -> bool:
    is_hidden = any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts)
    return not is_hidden and path.suffix.lower() in _DATA_SUFFIXES | _PACKING_SUFFIXES


def _natural_order(name: object) -> str:
    """So that part-2 comes before part-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(name))


@contextmanager
def read_errors(source: Input) -> Iterator[None]:
    try:
        yield
    except (*_READ_ERRORS, NotImplementedError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {source}: {error.strerror}.") from None
        detail = str(error).strip().rstrip(".")[:200]
        raise InputError(
            f"Cannot read {source}: {detail!r}. It may be damaged or cut short; fetch it again."
        ) from None


@contextmanager
def opened(source: Input) -> Iterator[Opened]:
    with ExitStack() as stack, read_errors(source):
        raw: Any = sys.stdin.buffer if str(source.path) == "-" else None
        raw, size = raw or stack.enter_context(source.path.open("rb")), source.size
        if not hasattr(raw, "peek"):
            raw = io.BufferedReader(raw)
        if source.member:
            archive = stack.enter_context(zipfile.ZipFile(raw))
            raw = stack.enter_context(archive.open(source.member))
            size = archive.getinfo(source.member).file_size
        stream = _unpacked(raw, source, stack)
        if stream.peek(4)[:4] == b"PAR1" and (stream is not raw or source.member or source.is_live):
            stream = _on_disk(stream, stack)
        yield Opened(stream, lambda: 0 if source.is_live else raw.tell() / max(size, 1))


def _unpacked(stream: Any, source: Input, stack: ExitStack) -> Any:
    start = stream.peek(8)
    for magic, codec in _CODECS.items():
        if start.startswith(magic):
            unpacking = pa.CompressedInputStream(pa.PythonFile(stream, "r"), codec)
            stream = stack.enter_context(io.BufferedReader(unpacking))
    if start.startswith(_XZ):
        stream = stack.enter_context(lzma.open(stream))  # noqa: SIM115
    if start.startswith(_ZIP):
        archive = stack.enter_context(zipfile.ZipFile(_on_disk(stream, stack)))
        if len(members := _members(archive, source)) != 1:
            raise InputError(f"{source} is a zip archive of several files. Name it as a file.")
        stream = stack.enter_context(archive.open(members[0]))
    start = stream.peek(512)
    for magic, advice in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise InputError(f"{source} is {advice}.")
    if start[257:262] == b"ustar":
        raise InputError(f"{source} is a tar archive. Unpack it first.")
    return stream


def _on_disk(stream: Any, stack: ExitStack) -> Any:
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, file)
    file.seek(0)
    return file


def text_blocks(stream: Any, block_bytes: int, *, is_live: bool) -> Iterator[bytearray]:
    """The text in an encoding that extends ASCII, with no byte-order mark."""
    encoding = _wide_encoding(stream.peek(64)[:64])
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    is_first = True
    while True:
        if is_live:
            block = bytearray(stream.read1(block_bytes))  # only what has already come
        else:
            block = bytearray(block_bytes)
            del block[stream.readinto(block) :]
        if not block:
            return
        if decoder:
            block = bytearray(decoder.decode(block).encode())
        if is_first and block.startswith(codecs.BOM_UTF8):
            del block[:3]
        is_first = False
        yield block


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high, low in (("le", start[1::2], start[::2]), ("be", start[::2], start[1::2])):
        if len(start) >= 8 and not any(high) and all(low):
            return f"utf-16-{encoding}"
    return None


def line_blocks(blocks: Iterator[bytearray], max_line_bytes: int) -> Iterator[bytearray]:
    """Blocks of whole lines. Of a line over the limit, just enough is kept to show that it is."""
    rest = bytearray()
    for block in blocks:
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
        if not end:
            rest += block[: max(0, max_line_bytes + 1 - len(rest))]
            continue
        start, rest = rest, block[end:]
        del block[end:]
        block[:0] = start
        yield block
    if rest:
        yield rest + b"\n"
