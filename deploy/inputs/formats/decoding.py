"""From a path to text: compression, byte-order marks and code pages."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from deploy.inputs import limits
from deploy.inputs.diagnostics import Diagnostics, error_at, quote
from deploy.inputs.spec import STDIN
from nodes.errors import InputError

_BLOCK = 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# In order of preference, where several fit equally well.
_CODE_PAGES = ["cp1252", "cp1251", "gb18030", "cp932", "cp949", "cp1250", "cp1253", "cp850", "mac_roman"]
_MOST_OFFERED = 5
_FOREIGN_WORD = re.compile(rb"[^\s,;]{0,40}[\x80-\xff][^\s,;]{0,40}")


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """A seekable stream of the file's content, unzipped if it is gzip."""
    try:
        with ExitStack() as stack:
            stream = _standard_input() if str(path) == STDIN else stack.enter_context(path.open("rb"))
            if not stream.seekable():
                stream = _drain(stream)
            if stream.seek(0, io.SEEK_END) > limits.MAX_BYTES:
                raise _too_large(path)
            if peek(stream, 2) == b"\x1f\x8b":
                stream = cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=stream)))
            yield stream
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def peek(stream: BinaryIO, size: int) -> bytes:
    stream.seek(0)
    start = stream.read(size)
    stream.seek(0)
    return start


def as_text(stream: BinaryIO, path: Path, encoding: str | None, diagnostics: Diagnostics | None) -> TextIO:
    """Decode a stream, once all of it is known to decode and to be within the limits.

    Without `diagnostics` there is no flag to ask for, and the likeliest code page is taken.
    """
    marked = marked_encoding(peek(stream, 4096))
    chosen = marked or encoding or "utf-8"
    failure = _first_failure(stream, path, chosen)
    if failure and not (marked or encoding) and (guesses := _code_pages(failure[1])):
        if len(guesses) > 1 and diagnostics is not None:
            readings = ", ".join(f"{page} gives {quote(word)}" for page, word in guesses.items())
            raise error_at(
                str(path), failure[0], f"this is not UTF-8; name its code page with --encoding: {readings}"
            )
        chosen = next(iter(guesses))
        if diagnostics is not None:
            diagnostics.warnings.append(
                f"{path} is not UTF-8; it was read as {chosen}, which gives {quote(guesses[chosen])}. "
                "If that is wrong, name the code page with --encoding"
            )
        failure = _first_failure(stream, path, chosen)
    if failure:
        advice = "the file is damaged" if marked else "save it as UTF-8"
        if not marked and diagnostics is not None:
            advice += ", or name its code page with --encoding"
        raise error_at(str(path), failure[0], f"this is not {chosen.removesuffix('-sig')} text; {advice}")
    stream.seek(0)
    return io.TextIOWrapper(stream, chosen)


def read_text(path: str | Path) -> str:
    """A small file's text, in whatever encoding it was saved, with plain line ends."""
    with open_bytes(Path(path)) as stream:
        if len(peek(stream, limits.MAX_SCENARIO_BYTES + 1)) > limits.MAX_SCENARIO_BYTES:
            raise InputError(f"{path}: the file is over the limit of {limits.MAX_SCENARIO_BYTES >> 20} MiB")
        with as_text(stream, Path(path), None, None) as text:
            return text.read().lstrip("\ufeff").removesuffix("\x1a")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes declare, by a mark or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError(f"{STDIN} stands for standard input, and nothing is piped into it")
    return _drain(sys.stdin.buffer)


def _drain(pipe: BinaryIO) -> BinaryIO:
    content = io.BytesIO()
    while content.tell() <= limits.MAX_BYTES and (block := pipe.read(_BLOCK)):
        content.write(block)
    return content


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: the file is over the limit of {limits.MAX_BYTES / 2**30:g} GiB; split it by time"
    )


def _first_failure(stream: BinaryIO, path: Path, encoding: str) -> tuple[int, bytes] | None:
    """The first line that does not decode, and the bytes around it."""
    stream.seek(0)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    lines = 0
    while True:
        block = stream.read(_BLOCK)
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            return lines + len((error.object[: error.start] + b".").splitlines()), error.object
        except UnicodeError:
            return lines + 1, block
        if "\0" in text:
            line = lines + text.count("\n", 0, text.index("\0")) + 1
            raise error_at(
                str(path), line, "this is binary data, not text; save it as CSV, JSON lines or xlsx"
            )
        lines += text.count("\n")
        if lines > limits.MAX_ROWS:
            raise InputError(
                f"{path}: the file is over the limit of {limits.MAX_ROWS:,} rows; split it by time"
            )
        if stream.tell() > limits.MAX_BYTES:
            raise _too_large(path)
        if not block:
            return None


def _code_pages(block: bytes) -> dict[str, str]:
    """The code pages that could be meant, likeliest first, each with a word as it reads in it."""
    from charset_normalizer import from_bytes

    lines = [line for line in block.splitlines() if not line.isascii()]
    words = list(dict.fromkeys(word for line in lines[:2000] for word in _FOREIGN_WORD.findall(line[:4096])))
    sample = b" ".join(words[:200])
    # Binary, or largely UTF-8: no one code page is right.
    if b"\0" in block or 2 * sum(_decodes(word, "utf-8") for word in words) >= len(words):
        return {}
    pages = [page for page in _CODE_PAGES if _decodes(sample, page)]
    # Accents among ASCII letters are too little for a detector to go on, and are mostly Western.
    if not re.search(rb"[\x80-\xff]{3}", sample) and "cp1252" in pages:
        pages = ["cp1252"]
    elif pages:
        likely = [match.encoding for match in from_bytes(sample, cp_isolation=pages)]
        pages.sort(key=lambda page: page not in likely)
    return {page: sample.decode(page).partition(" ")[0] for page in pages[:_MOST_OFFERED]}


def _decodes(content: bytes, encoding: str) -> bool:
    return content.decode(encoding, "ignore") == content.decode(encoding, "replace")
