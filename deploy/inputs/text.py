"""From a path to bytes within the limits, and from bytes to text."""

import codecs
import gzip
import re
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from deploy.inputs import limits
from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.spec import STDIN
from nodes.errors import InputError, OptionError, remark
from nodes.inputs.wording import error_at, quote

PARQUET, ZIP = b"PAR1", b"PK\x03\x04"

_BLOCK, _SAMPLE = 2**20, 2**16
# Counting lines takes time, so in this much of a file that is left to the reader of its format.
_HARMLESS_BYTES = 2**27
# A table has little text, so among all code pages the detector takes `°C` for Thai. It chooses among these.
_ENCODINGS = [
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "cp949", "gb18030", "big5"),
]


def read_text(path: str | Path) -> str:
    """A small file's text, in whatever encoding it was saved, with plain line ends. Raises InputError."""
    return as_utf8(read_bytes(Path(path), limits.MAX_SCENARIO_BYTES), str(path)).decode()


def read_bytes(path: Path, most: int) -> bytes:
    """The content, unzipped if it is gzip. It is measured first, so that what is refused is never held."""
    try:
        with ExitStack() as stack:
            if str(path) == STDIN and (sys.stdin is None or sys.stdin.isatty()):
                raise InputError(f"{STDIN} stands for standard input, and nothing is piped into it")
            stream: Any = sys.stdin.buffer if str(path) == STDIN else stack.enter_context(path.open("rb"))
            if str(path) == STDIN or not stream.seekable():
                pipe, stream = stream, stack.enter_context(tempfile.SpooledTemporaryFile(16 * _BLOCK))
                stream.writelines(_measured(pipe, path, most))
            _check_length(path, stream.seek(0, 2), most)
            stream.seek(0)
            is_zipped = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            stream = stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")) if is_zipped else stream
            size = sum(map(len, _measured(stream, path, most)))
            stream.seek(0)
            return bytes(stream.read(size))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def start_of_long_text(path: Path) -> bytes | None:
    """The first lines of a long file, if they are UTF-8 with the usual line ends, and it ends with one."""
    with suppress(OSError, UnicodeError):
        if str(path) != STDIN and path.is_file() and 2 * _BLOCK < path.stat().st_size <= _HARMLESS_BYTES:
            with path.open("rb") as file:
                start = (file.read(_BLOCK) + file.readline(_BLOCK)).decode("utf-8-sig").replace("\r\n", "\n")
                file.seek(-1, 2)
                if file.read() == b"\n" and start.endswith("\n") and "\r" not in start and "\0" not in start:
                    return start.encode()
    return None


def _check_length(path: Path, size: int, most: int) -> None:
    if size > most:
        raise InputError(f"{path}: the file is over the limit of {most >> 20:,} MiB")


def _measured(stream: Any, path: Path, most: int) -> Iterator[bytes]:
    size, lines, unended, has_lines = 0, 0, 0, True
    while block := stream.read(_BLOCK):
        has_lines &= size > 0 or not block.startswith((PARQUET, ZIP))
        _check_length(path, size := size + len(block), most)
        end = b"\n" if b"\n" in block else b"\r"
        first = block.find(end) if end in block else len(block)
        if has_lines and unended + first > limits.MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: a line is over the limit of {limits.MAX_LINE_CHARACTERS:,} bytes")
        unended = len(block) - block.rfind(end) - 1 if end in block else unended + len(block)
        lines += block.count(end) if has_lines and size > _HARMLESS_BYTES else 0
        limits.check_size(str(path), lines - 1, 0)
        yield block


def as_utf8(
    content: bytes, origin: str, encoding: str | None = None, said: Diagnostics | None = None
) -> bytes:
    """Text as UTF-8 with plain line ends. Only a caller that listens to what is `said` has an --encoding."""
    if not content.isascii() or b"\0" in content or encoding:
        chosen = encoding or _detected(content)
        try:
            text = content.decode(chosen)
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            advice = ", or name its code page with {encoding}" if said else ""
            cause = OptionError("this is not {} text; save it as UTF-8" + advice, chosen)
            raise error_at(origin, line, cause) from None
        is_guessed = not (encoding or chosen.startswith("utf"))
        if said and is_guessed and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
            advice = remark("If that is wrong, name the code page with {encoding}")
            said.warnings.append(
                f"{origin} is not UTF-8; it was read as {chosen}, which gives {quote(word[0])}. {advice}"
            )
        # Joined files carry a byte-order mark in the middle.
        content = text.replace("\ufeff", "").encode(errors="replace")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS ends a file with Ctrl-Z.
    return content.replace(b"\x1a", b"") if b"\x1a" in content else content


def _detected(content: bytes) -> str:
    import chardet

    # The sample is the first stretch that is not ASCII, less the zeros that a power cut leaves.
    blocks = (content[start : start + _SAMPLE] for start in range(0, len(content), _SAMPLE))
    sample = re.sub(rb"\0{4,}", b"", next((b for b in blocks if not b.isascii()), content[:_SAMPLE]))
    found = chardet.detect(sample.removesuffix(b"\x1a"), include_encodings=_ENCODINGS)["encoding"]
    name = codecs.lookup(found or "utf-8").name
    # A file that is partly UTF-8 has no one code page, and would get two spellings of each name.
    return "utf-8" if name in ("cp1252", "cp1250") and re.search(rb"[\xc2\xc3][\x80-\xbf]", sample) else name
