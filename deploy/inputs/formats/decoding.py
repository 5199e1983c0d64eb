"""From a path to text: compression, byte-order marks, code pages, and content that is no table at all."""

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

from deploy.inputs import limits, vocabulary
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


_SAVE = "save it as CSV, JSON lines or xlsx"
_UNPACK = "unpack it first"
_DECODE = "have a gateway decode such messages to JSON"
_AGAIN = "download the data again"
_BINARY = {
    b"\xd0\xcf\x11\xe0": f"an old .xls workbook, or one with a password; {_SAVE}",
    b"\x89HDF": f"HDF5; {_SAVE}",
    b"CDF\x01": f"NetCDF; {_SAVE}",
    b"\x93NUMPY": f"a NumPy array; {_SAVE}",
    b"ARROW1": f"an Arrow or Feather file; {_SAVE}",
    b"MATLAB 5": f"a MATLAB file; {_SAVE}",
    b"SQLite format 3": "an SQLite database; export a query as CSV",
    b'"TOB1"': "a Campbell binary table; convert it to TOA5",
    b'"TOB3"': "a Campbell binary table; convert it to TOA5",
    b"%PDF": f"a PDF; {_SAVE}",
    b"\x89PNG": "a picture; export the data behind it",
    b"\xff\xd8\xff": "a picture; export the data behind it",
    b"\xfd7zXZ": f"compressed with xz; {_UNPACK}",
    b"BZh9": f"compressed with bzip2; {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"compressed with zstd; {_UNPACK}",
    b"7z\xbc\xaf": f"a 7-Zip archive; {_UNPACK}",
    b"Rar!\x1a": f"a RAR archive; {_UNPACK}",
}
_PAGE = r"<(!doctype\s+html|html|head|body|meta|title|script|table|div|h1|p|br|a\s+href)\b"
_TEXT = {
    rf"(?=<)(?s:.*?){_PAGE}": (
        "a web page (HTML), not a table; its link may need a sign-in, or not be the raw file's"
    ),
    r"version https?://\S*(git-lfs|hawser)": "a Git LFS pointer, not the data; run `git lfs pull`",
    r"(/|(\.\./)*\.git/)annex/objects/": "a git-annex pointer, not the data; fetch that with `git annex get`",
    r"(<\?xml[^>]*>\s*)?<(\w+:)?(Error|Fault|Exception)": f"a server's error message in XML; {_AGAIN}",
    r"<\?xml|<\w[^<>\n]*>\s*<": f"XML; {_SAVE}",
    r"\[InternetShortcut\]": f"a shortcut to a web address; {_AGAIN}",
    r"\{\\rtf": f"rich text (RTF); {_SAVE}",
    r"HTTP/\d(\.\d)? \d{3}": f"a server's reply with its HTTP headers; {_AGAIN} without them",
}
_COMPLAINT = re.compile(
    r"error|not found|unauthori[sz]ed|forbidden|denied|invalid|too many requests|rate limit|expired|"
    r"bad (request|gateway)|service unavailable|timed? ?out|not authenticated|no such|failed",
    re.IGNORECASE,
)
_LONGEST_COMPLAINT = 2000


def binary_problem(start: bytes) -> str | None:
    if b"spBv1.0/" in start and not _decodes(start[:-3], "utf-8"):
        return f"this is a log of binary Sparkplug B messages; {_DECODE}"
    if start[257:262] == b"ustar":
        return f"this is a tar archive; {_UNPACK}"
    return next((f"this is {what}" for magic, what in _BINARY.items() if start.startswith(magic)), None)


def payload_problem(payload: bytes, encoding: str) -> str | None:
    """What a live message is, if it is not text."""
    known = (what for start, what in vocabulary.BINARY_PAYLOADS.items() if re.match(start, payload))
    if not re.search(r"[\0-\x08\x0e-\x1f]|^\ufffd", payload.decode(encoding, "replace").rstrip("\0")):
        return None
    return f"the payload is binary: {next(known, 'not text')}; {_DECODE}"


def text_problem(opening: str) -> str | None:
    """From a file's first few thousand characters."""
    for pattern, what in _TEXT.items():
        is_spreadsheet = "urn:schemas-microsoft-com:office:spreadsheet" in opening and "web page" in what
        if re.match(pattern, opening, re.IGNORECASE) and not is_spreadsheet:
            return f"this is {what}"
    if len(opening) < _LONGEST_COMPLAINT and _is_complaint(opening.strip()):
        return f"this is an error message, not data: {quote(' '.join(opening.split()), 160)}; {_AGAIN}"
    return None


def _is_complaint(text: str) -> bool:
    """A short text that speaks of an error, and has no number but perhaps a status code or an id."""
    if not _COMPLAINT.search(text) or re.search(r"(?<![\w.:/-])\d+[.,]\d+(?![\w./])", text):
        return False
    if text.startswith(("{", "[")):
        keys = re.findall(r'"(\w+)"\s*:', text.lower())
        is_one = len(re.findall(r"^\{", text, re.MULTILINE)) <= 1
        return is_one and not {"error", "errors", "message", "detail", "msg"}.isdisjoint(keys)
    first, *others = text.splitlines()
    is_table = sum(bool(re.search(r"[,;\t| ]-?\d+\s*($|[,;\t|])|^\d+$", line)) for line in others) * 2 > len(
        others
    )
    return bool(_COMPLAINT.search(first)) and (not is_table or first.lstrip(",") == "error,reference")
