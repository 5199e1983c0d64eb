"""Files that hold no table at all, and what to tell the user that they are."""

import re

from deploy.inputs.diagnostics import quote

_SAVE = "save it as CSV, JSON lines or xlsx"
_UNPACK = "unpack it first"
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
    if start[257:262] == b"ustar":
        return f"this is a tar archive; {_UNPACK}"
    return next((f"this is {what}" for magic, what in _BINARY.items() if start.startswith(magic)), None)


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
