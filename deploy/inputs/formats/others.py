"""Naming what is no table at all, and mending the text that a power cut tore."""

import re

from nodes.inputs.wording import quote

_SAVE = "save it as CSV, JSON lines or xlsx"
_AGAIN = "download the data again"
BINARY = f"this is binary data, not text; {_SAVE}"
# Each pattern matches the start of a file.
_KINDS = {
    rb"\xd0\xcf\x11\xe0": f"an old .xls workbook, or one with a password; {_SAVE}",
    rb"\x89HDF|CDF\x01|\x93NUMPY|ARROW1|MATLAB 5": f"an HDF5, NetCDF, NumPy, Arrow or MATLAB file; {_SAVE}",
    rb"SQLite format 3": "an SQLite database; export a query as CSV",
    rb'"TOB[13]"': "a Campbell binary table; convert it to TOA5",
    rb"%PDF|\x89PNG|\xff\xd8\xff|\{\\rtf": f"a PDF, a picture or rich text; export its data, and {_SAVE}",
    rb"\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar": "an archive; unpack it",
    rb"(?s:.*)spBv1\.0/.*[\0-\x08]": "a log of Sparkplug B messages; have a gateway decode them to JSON",
    rb"version https?://\S*(git-lfs|hawser)": "a Git LFS pointer, not the data; run `git lfs pull`",
    rb"(/|(\.\./)*\.git/)annex/objects/": "a git-annex pointer, not the data; run `git annex get`",
    rb"(?is)(?=<)(?!.*office:spreadsheet).*?<(!doctype html|html|head|body|meta|script|table|div|h1|p)\b": (
        "a web page (HTML), not a table; its link may need a sign-in, or not be the raw file's"
    ),
    rb"(?i)(<\?xml[^>]*>\s*)?<(\w+:)?(Error|Fault|Exception)": f"a server's error message in XML; {_AGAIN}",
    rb"<\?xml|<\w[^<>\n]*>\s*<": f"XML; {_SAVE}",
    rb"\[InternetShortcut\]": f"a shortcut to a web address; {_AGAIN}",
    rb"HTTP/\d(\.\d)? \d{3}": f"a server's reply with its HTTP headers; {_AGAIN} without them",
}
_COMPLAINT = re.compile(
    r"(?i)error|not found|unauthori[sz]ed|forbidden|denied|invalid|too many requests|rate limit|expired|"
    r"bad (request|gateway)|service unavailable|timed? ?out|not authenticated|no such|failed"
)
_LONGEST_COMPLAINT = 2000


def not_a_table(content: bytes) -> str | None:
    """What the content is instead, if it is something known."""
    start = content[:4096].lstrip()
    if kind := next((kind for pattern, kind in _KINDS.items() if re.match(pattern, start)), None):
        return f"this is {kind}"
    if len(content) < _LONGEST_COMPLAINT and _is_complaint(text := start.decode(errors="replace").strip()):
        return f"this is an error message, not data: {quote(' '.join(text.split()), 160)}; {_AGAIN}"
    is_binary = re.search(rb"[\1-\x08].*[\1-\x08]", start) and b"\0" in start and b"\n\0" not in start
    return BINARY if is_binary else None


def _is_complaint(text: str) -> bool:
    """A short text that speaks of an error, and has no number but perhaps a status code or an id."""
    if not _COMPLAINT.search(text) or re.search(r"(?<![\w.:/-])\d+[.,]\d+(?![\w./])", text):
        return False
    if text.startswith(("{", "[")):
        return "\n{" not in text and bool(re.search(r'(?i)"(errors?|message|detail|msg)"\s*:', text))
    first, *others = text.splitlines()
    rows = sum(bool(re.search(r"[,;\t| ]-?\d+\s*($|[,;\t|])|^\d+$", line)) for line in others)
    has_no_table = 2 * rows <= len(others) or first.lstrip(",") == "error,reference"
    return has_no_table and bool(_COMPLAINT.search(first))


def without_tears(content: bytes) -> tuple[bytes, list[int]]:
    """Less each run of zero bytes and the broken text around it. Also gives the lines that had one."""
    # Firmware in C may end every line with a zero, which tears nothing.
    lines = re.sub(rb"(?m)^\0(?!\0)|(?<!\0)\0$", b"", content).split(b"\n")
    torn = [place for place, line in enumerate(lines) if b"\0" in line]
    for place in torn:
        # What follows the zeros is a whole line only if it begins as its neighbours do.
        rest = lines[place].rpartition(b"\0")[2]
        around = lines[max(place - 1, 0) : place] + lines[place + 1 : place + 2]
        lines[place] = rest if _shape(rest) in (_shape(line.lstrip(b"\0")) for line in around) else b""
    return b"\n".join(lines), [place + 1 for place in torn]


def _shape(line: bytes) -> bytes:
    first = re.split(rb"[,;|\s]", line, maxsplit=1)[0]
    return re.sub(rb"\d", b"0", re.sub(rb"[A-Za-z\x80-\xff][\w\x80-\xff]*", b"a", first))
