"""The examples are programs that a user could have written."""

import re

import pytest
from click.testing import CliRunner

from deploy.examples.devices import devices, seconds
from tests.support import ROOT


@pytest.mark.parametrize(
    "path", sorted((ROOT / "deploy" / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_an_example_imports_nothing_internal(path):
    imported = set(re.findall(r"^ *(?:from|import) (\w+)", path.read_text(), re.MULTILINE))
    assert imported and not imported & {"nodes", "coordinator", "deploy"}


def test_a_period_is_written_as_for_a_run():
    assert [seconds(text) for text in ("500ms", ".5s", "1.5min", "2 H")] == [0.5, 0.5, 90, 7200]


@pytest.mark.parametrize(
    "arguments",
    [
        "mqtt://127.0.0.1:1",
        "mqtt://127.0.0.1:1/demo/+",
        "mqtt://127.0.0.1:port/demo",
        "mqtt://me:secret@127.0.0.1:1/demo",
        "mqtt:///demo",
        "http://127.0.0.1:1/demo",
        "mqtt://127.0.0.1:1/demo --period 5",
        "mqtt://127.0.0.1:1/demo --period 0s",
    ],
)
def test_the_devices_refuse_bad_usage(arguments):
    done = CliRunner().invoke(devices, arguments.split())
    assert done.exit_code == 2
    assert "secret" not in done.output
