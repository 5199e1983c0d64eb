"""A long file goes straight to pandas, and must be read just as it is line by line."""

import random

import numpy as np
import pytest

from deploy.inputs import sources, text
from deploy.inputs.table import unique
from nodes.errors import InputError
from tests.deploy.inputs.support import handed, load_readings

HEADER, LATE = "time,sensor,temp,humid\n", 400


def rows():
    draw = random.Random(1).gauss
    return [
        f"2024-03-01 {step // 60:02}:{step % 60:02}:00,{name},{draw(20, 1):.2f},{draw(40, 1):.1f}\n"
        for step in range(220)
        for name in ("007", "Küche")
    ]


def outcome(content):
    try:
        workload = load_readings(content, calibrate=20)
    except InputError as error:
        return str(error)
    return handed(workload), workload.epochs, workload.notes, workload.warnings


def late(change):
    return lambda lines: [*lines[:LATE], change(lines[LATE]), *lines[LATE + 1 :]]


PLAIN = {
    "as it is": list,
    "Windows": lambda lines: ["\ufeff", *(line.replace("\n", "\r\n") for line in lines)],
    "a title": lambda lines: ["Export of 1 March\n", "\n", *lines],
    "quotes": lambda lines: [line.replace("007", '"007"') for line in lines],
    "by sensor": lambda lines: [lines[0], *lines[1::2], *lines[2::2]],
    "an empty last cell": late(lambda line: line.rpartition(",")[0] + ",\n"),
    "a word": late(lambda line: line.rpartition(",")[0] + ",ERR\n"),
}
ODD = {
    "a comment": late(lambda line: "# " + line),
    "a short row": late(lambda line: line.rpartition(",")[0] + "\n"),
    "a long row": late(lambda line: line.replace("\n", ",5\n")),
    "a blank line": late(lambda line: "\n" + line),
    "the header again": late(lambda line: HEADER + line),
    "a byte-order mark": late(lambda line: "\ufeff" + line),
    "zeros": late(lambda line: line[:25] + "\0" * 9 + "\n"),
    "the first quotes": late(lambda line: line.replace(",Küche", ', "Küche"')),
    "another code page": late(lambda line: line.replace("ü", "\udcfc")),
    "a cut end": lambda lines: [*lines[:-1], lines[-1][:-4]],
}


@pytest.mark.parametrize("form", [*PLAIN, *ODD])
def test_it_is_read_alike_and_is_held_only_if_a_line_is_odd(monkeypatch, form):
    content = "".join((PLAIN | ODD)[form]([HEADER, *rows()])).encode(errors="surrogateescape")
    expected, held = outcome(content), []
    monkeypatch.setattr(text, "_BLOCK", 2**12)
    monkeypatch.setattr(sources, "read_bytes", lambda *given: held.append(1) or text.read_bytes(*given))
    assert outcome(content) == expected
    assert bool(held) == (form in ODD)


def test_a_wide_table_keeps_its_text_as_written():
    names = [f"s{place}" for place in range(120)]
    lines = [f"{step:04}" + f",{step % 7}.5" * len(names) + "\n" for step in range(210)]
    read = handed(load_readings(f"epoch,{','.join(names)}\n" + "".join(lines), calibrate=20))
    assert list(read) == names and read["s119"] == [[step % 7 + 0.5] for step in range(210)]


@pytest.mark.parametrize("numbers", [[], [3], [2, 2, 1, 1, 2], [3, 1, 2, 3, 1, 2, 3, 4, 2], [5, 4, 3, 4]])
def test_distinct_numbers_keep_their_order(numbers):
    assert unique(np.array(numbers, int)).tolist() == list(dict.fromkeys(numbers))
