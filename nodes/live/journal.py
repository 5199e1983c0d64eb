"""`--keep-readings`: all that a sensor has scored, in a folder of its own, so that it can be played again."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from nodes.errors import InputError
from nodes.live.endpoints import Endpoint
from nodes.live.lines import LineSink
from nodes.live.reading import Entry
from nodes.storage import make_private_folder, write_atomically
from nodes.text import printable
from nodes.versions import decode_versioned

_log = logging.getLogger("hushnet")
JOURNAL_FORMAT = 2
MOST_BYTES = 2_000_000
READINGS_FOLDER = "readings"
HEADER_NAME, _LINES_NAME = "sensor.json", "readings.jsonl"


class Header(msgspec.Struct):
    version: int
    sensor: str
    period_s: float | None
    hold_s: float | None


class Journal:
    """No decision depends on it, so a full disk is only warned of."""

    def __init__(self, path: str, header: Header) -> None:
        folder = Path(path)
        self._sink: LineSink | None = None
        try:
            make_private_folder(folder)
            write_atomically(folder / HEADER_NAME, msgspec.json.encode(header))
            self._sink = LineSink(Endpoint(str(folder / _LINES_NAME)), max_bytes=MOST_BYTES)
        except (OSError, InputError) as error:
            _log.warning("its readings are not kept: %s", printable(str(error)))

    def write(self, entry: Entry) -> None:
        if self._sink:
            self._sink([entry])

    def close(self) -> None:
        if self._sink:
            self._sink.close()


def read_journal(folder: Path) -> tuple[Header, list[Entry]]:
    """In the order of the epochs. The sensor may be writing meanwhile, or have been killed while it did."""
    try:
        data = (folder / HEADER_NAME).read_bytes()
        header = decode_versioned(data, Header, f"{folder}: readings", JOURNAL_FORMAT)
        # Lines move from each kind of file to the next, so in this order none is missed.
        kinds = _LINES_NAME, "readings.*.jsonl", "readings.*.bz2"
        lines = [line for kind in kinds for path in folder.glob(kind) for line in _lines(path)]
    except (OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{folder}: not kept readings that this hushnet can read ({error})") from None
    decoder, entries = msgspec.json.Decoder(Entry), dict[tuple[int, bool], Entry]()
    for line in lines:
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            entry = decoder.decode(line)
            entries[entry.epoch, entry.is_after] = entry
    return header, [entries[key] for key in sorted(entries)]


def _lines(path: Path) -> Iterator[bytes]:
    import bz2  # only a replay reads

    opener = bz2.open if path.suffix == ".bz2" else open
    with suppress(FileNotFoundError, EOFError), opener(path, "rb") as file:
        yield from file
