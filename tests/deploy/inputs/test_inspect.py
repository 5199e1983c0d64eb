import json
import shlex
from pathlib import Path

import msgspec
import pytest
from click.testing import CliRunner

from deploy.cli import hushnet
from deploy.inputs import load_workload
from deploy.scenario import Scenario, open_scenario
from tests.deploy.inputs.support import handed, refusal, said, write
from tests.deploy.inputs.test_exports import CHANGES, SAME_AS_TWO, TWO, noisy


def invoke(*words):
    return CliRunner().invoke(hushnet, words)


def inspect(*words):
    done = invoke("inspect", *words, "--json")
    assert done.exit_code == 0, done.exception
    return json.loads(done.stdout)


def unsynchronised():
    """Each sends once a minute, in its own second; `b` misses three, and `a` sends one more."""
    times = [
        (1709294400 + 60 * step + second, name)
        for step in range(40)
        for name, second in (("a", 3), ("b$", 40))
    ]
    times = [row for index, row in enumerate(times) if index not in (21, 23, 25)] + [(1709294410, "a")]
    rows = [f"{time},{name},{value},-60\n" for (time, name), value in zip(times, noisy(99), strict=False)]
    return write("my log.csv", "ts,device,temp,rssi\n" + "".join(rows))


def test_it_gives_the_roles_the_sensors_and_a_command_that_runs():
    told = inspect(unsynchronised(), "--gamma", "0.05", "--missing=-1")
    assert [(column["name"], column["role"]) for column in told["columns"]] == [
        ("ts", "epoch"),
        ("device", "sensor"),
        ("temp", "modality"),
        ("rssi", "left out"),
    ]
    assert told["left_out"] == {"rssi": "the radio link"}
    assert told["sensors"][1] == {
        "name": "b$",
        "readings": 37,
        "first": 1709294440,
        "last": 1709296780,
        "step": 60,
        "gaps": 1,
        "longest_gap": 240,
    }
    assert told["suggested"] == {"learn": "28d"}
    fixed = inspect("my log.csv", "--baseline", "3")
    assert fixed["suggested"] == {"epoch_length": "1m", "repeats": "mean", "calibrate": 19}
    program, command, *flags = shlex.split(told["command"])
    assert (program, command, flags[:2]) == ("hushnet", "run", ["--readings", "my log.csv"])
    assert {"--missing=-1", "0.05"} <= set(flags)
    summary = json.loads(invoke("simulate", *flags, "--json").stdout)
    assert (summary["sensors"], len(summary["epochs"])) == (2, 40)


def test_it_tells_p_values_from_readings():
    assert inspect(write("p.csv", "sensor,p\na,0.5\n"))["command"] == "hushnet run --pvalues p.csv"
    assert inspect(write("r.csv", "sensor,u\na,0.5\na,0.7\n"))["kind"] == "readings"
    assert "not a p-value" in str(invoke("inspect", write("bad.csv", "sensor,p\na,5\n")).exception)


def test_a_log_of_changes_is_shown_as_it_was_written():
    assert [sensor["readings"] for sensor in inspect(write("h.csv", CHANGES))["sensors"]] == [2, 2]


def test_what_would_stop_a_run_is_shown_with_the_columns():
    told = inspect(write("r.csv", "time,node,u\n1,a,5\n1,a,6\n2,a,7\n"))
    assert "a run would stop here: r.csv, line 3" in told["warnings"][0]


def test_a_scenario_may_name_the_file():
    write(
        "s.toml",
        f'[data]\nreadings = "{unsynchronised()}"\ncalibrate = 10\nepoch_length = "2m"\nrepeats = "last"\n',
    )
    told = inspect("s.toml")
    assert (told["command"], told["epochs"]) == ("hushnet run s.toml", 20)


@pytest.mark.slow
def test_it_prints_and_plots_and_never_overwrites():
    done = invoke("inspect", unsynchronised(), "--plot", "a.png")
    assert all(text in done.stdout for text in ("readings of 2 sensors", "the radio link", "--learn 28d"))
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "never overwrites" in str(invoke("inspect", "my log.csv", "--plot", "a.png").exception)


def described(path):
    return load_workload(msgspec.convert(open_scenario(path).keys, Scenario).data, seed=1, gamma=0.1)


@pytest.mark.parametrize("content", SAME_AS_TWO.values(), ids=SAME_AS_TWO)
def test_a_written_description_reads_the_file_as_the_guess_did_without_guessing(content, monkeypatch):
    told = inspect("--readings", write("r.csv", content), "--calibration", "r.csv", "--write", "s.toml")
    assert told["command"] == "hushnet run s.toml"
    for guess in ("reader.guess_roles", "formats.header._find_header"):
        monkeypatch.setattr(f"deploy.inputs.{guess}", None)
    assert handed(described("s.toml")) == TWO


def test_a_corrected_description_is_obeyed():
    inspect(write("r.csv", "time,node,u,rssi\n1,a,5,-60\n2,a,6,7\n3,a,7,-62\n"), "--write", "s.toml")
    text = Path("s.toml").read_text().replace('"left out"', '"modality"')
    write(
        "s.toml",
        text.replace('"u", role = "modality"', '"u", role = "left out"') + "no_reading = [{ value = 7 }]\n",
    )
    assert handed(described("s.toml")) == {"a": [[-60], [-62]]}
    write("r.csv", "node,extra,rssi,time\na,1,-70,1\n")
    assert said(described("s.toml").warnings, "the description lacks them: 'extra'")
    write("r.csv", "place,rssi,time\na,-70,1\n")
    assert "the description has 'node'" in refusal(described, "s.toml")
    write("s.toml", text.replace("version = 1\nformat", "version = 2\nformat"))
    assert "needs a newer hushnet" in refusal(described, "s.toml")


def test_a_format_that_the_guess_does_not_know_gets_a_description_to_complete():
    done = invoke("inspect", write("r.txt", "LOG\nwo~wann~x\na~1~5\na~2~6\n"), "--write", "s.toml")
    assert "Complete the description in s.toml" in str(done.exception)
    head = Path("s.toml").read_text().partition("\n[data.description]")[0]
    roles = '{name="wo", role="sensor"}, {name="wann", role="epoch"}, {name="x", role="modality"}'
    write("s.toml", f'{head}\n[data.description]\ndelimiter = "~"\nheader_rows = [2]\ncolumns = [{roles}]\n')
    assert handed(described("s.toml")) == {"a": [[5], [6]]}


@pytest.mark.parametrize(
    "flags", [[], ["--baseline", "3"], ["--calibrate", "5"], ["--epoch-length", "5m", "--baseline", "1"]]
)
def test_the_command_runs_though_readings_repeat(flags):
    again = Path(unsynchronised()).read_text().replace("1709294463,", "1709294403,")
    told = inspect(write("r.csv", again), *flags)
    assert invoke("simulate", *shlex.split(told["command"])[2:]).exit_code == 0
