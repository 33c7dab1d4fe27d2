"""Opening a file however it was saved: gzipped or not, in any Unicode form or a legacy code page."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from parker_stream import limits
from parker_stream.errors import InputError, quote

_BLOCK = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Rewound(io.RawIOBase):
    """A stream with the bytes that were read to identify it put back; pipes cannot seek."""

    def __init__(self, head: bytes, rest: IO[bytes] | gzip.GzipFile) -> None:
        self._head = head
        self._rest = rest
        self._position = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._rest.read(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def with_head(head: bytes, rest: IO[bytes] | gzip.GzipFile) -> IO[bytes]:
    """Return a stream that gives `head`, which was already read from `rest`, and then the rest."""
    return io.BufferedReader(_Rewound(head, rest), _BLOCK)


@contextmanager
def open_bytes(path: str) -> Iterator[tuple[bytes, IO[bytes]]]:
    """Open a file, or standard input for `-`, and yield its first bytes and its whole content, after any gzip.

    A failure to read raises InputError.
    """
    try:
        with ExitStack() as stack:
            file: IO[bytes] | gzip.GzipFile = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            head = file.read(16)
            if head.startswith(b"\x1f\x8b"):
                file = stack.enter_context(gzip.GzipFile(fileobj=with_head(head, file)))
                head = file.read(16)
            yield head, with_head(head, file)
    except (gzip.BadGzipFile, zlib.error, EOFError):
        raise InputError("the gzip data is damaged or cut short. Fetch the file again.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None


def text_blocks(file: IO[bytes], encoding: str | None, warn: Callable[[str], None]) -> Iterator[str]:
    """Yield the file's text, in pieces that end anywhere. Raises InputError if it cannot be decoded."""
    data = file.read(_BLOCK)
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(data)
    name = stated or "utf-8"
    decoder = _decoder(name)
    plain_so_far, line = True, 1
    while True:
        pending = decoder.getstate()[0]
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            data = pending + data
            start = getattr(error, "start", 0)
            line += data.count(b"\n", 0, start)
            if stated or not plain_so_far or not data[:start].isascii():
                raise InputError(f"line {line}: is not valid {name} text. Name the encoding with --encoding.") from None
            name = stated = _code_page(data, line)
            warn(f"line {line}: not UTF-8, so read as {name}. If accents look wrong, set --encoding.")
            decoder = _decoder(name)
            text = decoder.decode(data)
        if "\0" in text and line == 1:
            raise InputError(
                "holds NUL bytes, so it is not text. Give CSV, JSON, Avro, Parquet or xlsx, or set --encoding."
            )
        yield text
        if not data:
            return
        plain_so_far &= text.isascii()
        line += text.count("\n")
        data = file.read(_BLOCK)


def line_blocks(blocks: Iterator[str]) -> Iterator[io.StringIO]:
    """Yield the same text in pieces of whole lines, each ready to iterate by line with its ending kept."""
    rest = ""
    for block in blocks:
        text = rest + block
        # A final CR may be the first half of CRLF, so it waits for the next block.
        end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        rest = text[end:]
        if len(rest) > limits.LINE_CHARACTERS:
            raise InputError(f"has a line longer than the limit of {limits.LINE_CHARACTERS:,} characters.")
        yield io.StringIO(text[:end], newline="")
    yield io.StringIO(rest.removesuffix("\x1a"), newline="")


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        b"".decode(encoding) + b"\0\0\0\0".decode(encoding, "ignore")  # refuses codecs that are not for text
        return codecs.getincrementaldecoder(encoding)()
    except (LookupError, ValueError):
        raise InputError(f"the encoding {quote(encoding)} is not known. Try utf-8 or cp1252.") from None


def _unmarked_utf16(data: bytes) -> str | None:
    sample = data[:400]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 5 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes, line: int) -> str:
    """Return Windows-1252 for Western text with an accent here and there. For any other, raise InputError."""
    from charset_normalizer import from_bytes

    matches = from_bytes(data)
    western = any("cp1252" in match.could_be_from_charset for match in matches)
    if western and not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    best = matches.best()
    raise InputError(
        f"line {line}: is not UTF-8, and its encoding cannot be told for sure. "
        f"Name it, as in --encoding {best.encoding if best else 'cp1252'}."
    )
