import pytest

from nodes.errors import InputError
from nodes.text import file_stem, parse_duration, printable, spreadsheet_text
from nodes.transport.addresses import Address, addresses_of


def test_control_characters_are_spelt_out():
    assert printable("a\x1b[2J\n\u202eü") == "a\\x1b[2J\\n\\u202eü"


def test_a_name_is_one_short_path_component_of_its_own():
    names = ["..", "../x", "a/b", "a%2Fb", "é" * 127, "é" * 126 + "a"]
    stems = [file_stem(name) for name in names]
    assert len(set(stems)) == len(names)
    assert all("/" not in stem and "." not in stem and len(stem) < 200 for stem in stems)


@pytest.mark.parametrize("text", ["=1+1", "+a", "-a", "@a", " =a", "\ta"])
def test_formulas_stay_text(text):
    assert spreadsheet_text(text) == f"'{text}"
    assert spreadsheet_text(f"a{text}") == f"a{text}"


@pytest.mark.parametrize(
    ("text", "seconds"), [("50ms", 0.05), ("2 s", 2), ("1.5min", 90), ("0", 0), (".5S", 0.5)]
)
def test_durations(text, seconds):
    assert parse_duration(text, "--x") == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["50", "-1s", "fast", "", "1e999s", "nans"])
def test_a_duration_needs_a_number_and_a_unit(text):
    with pytest.raises(InputError, match="--x"):
        parse_duration(text, "--x")


def test_one_address_names_all_three_sockets():
    addresses = addresses_of("tcp://[::1]:100")
    assert [a.url for a in (addresses.downlink, addresses.audit)] == ["tcp://[::1]:101", "tcp://[::1]:102"]
    assert addresses_of("bus:100", "other").audit == Address("other", 102)


@pytest.mark.parametrize("text", ["", "a:b", "a:0", "a:65535", "ipc:///x", "a b:1", "a:1/x"])
def test_bad_addresses_are_refused(text):
    with pytest.raises(InputError):
        addresses_of(text)
