"""The first release, installed from this repository's history, beside today's code."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from coordinator.bus.sockets import free_bus_address
from tests.processes import Started
from tests.support import ROOT
from tests.test_stored_formats import holds

pytestmark = pytest.mark.slow

RELEASE = "051e719"
PROMISED = """
    nodes.api nodes.calibration nodes.rules nodes.rungs nodes.settings nodes.wire nodes.statistics.transforms
    nodes.statistics.distributions coordinator.audit coordinator.centralized coordinator.field
    coordinator.record coordinator.report coordinator.simulation coordinator.plan coordinator.workload
    coordinator.bus.config deploy.cli deploy.inputs deploy.scenario
""".split()  # noqa: SIM905
# At γ = 0.1, BH finds a, b and c; and each of them only along with those before it.
CHAIN = {"a": 0.02, "b": 0.045, "c": 0.07, "d": 0.9}


class Release:
    """One hushnet, as commands in a folder. Both use the libraries of the tests' environment."""

    def __init__(self, folder, stack, installed_in=None):
        self.folder, self._stack = folder, stack
        self._options = {
            "cwd": folder,
            "env": os.environ | ({"PYTHONPATH": str(installed_in)} if installed_in else {}),
        }
        self._command = [installed_in / "bin/hushnet"] if installed_in else ["-m", "hushnet"]

    def python(self, *words, codes=(0,), given=""):
        command = [sys.executable, "-P", *map(str, words)]
        done = subprocess.run(command, input=given, capture_output=True, text=True, **self._options)
        assert done.returncode in codes, done.stderr
        return done.stdout

    def hushnet(self, *words, codes=(0,)):
        return self.python(*self._command, *words, codes=codes)

    def summary(self, *words):
        return json.loads(self.hushnet(*words, "--json", codes=(0, 3)))

    def start(self, *words):
        started = Started([sys.executable, *self._command, *words], **self._options)
        return self._stack.enter_context(closing(started))


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    archive = shutil.which("git") and subprocess.run(
        ["git", "archive", RELEASE], cwd=ROOT, capture_output=True
    )
    if not archive or archive.returncode:
        pytest.skip(
            f"release {RELEASE} is not in this copy's history; in a shallow clone, `git fetch --unshallow`"
        )
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    return folder


@pytest.fixture(scope="module")
def installed(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", folder, source], check=True
    )
    return folder


@pytest.fixture
def old(installed, tmp_path):
    with ExitStack() as stack:
        yield Release(tmp_path, stack, installed)


@pytest.fixture
def new(tmp_path):
    with ExitStack() as stack:
        yield Release(tmp_path, stack)


def test_each_side_runs_its_own_code(old, new, installed):
    code = "import nodes, coordinator, deploy; print(*(p.__path__[0] for p in (nodes, coordinator, deploy)))"
    for release, root in ((old, installed), (new, ROOT)):
        assert release.python("-c", code).split() == [
            str(root / p) for p in ("nodes", "coordinator", "deploy")
        ]


def play_chain(bus, observer, sensors, epochs, *options, out="run"):
    """`sensors` has a release for each of the chain. Returns each one's decisions, and the audit."""
    address, keys = free_bus_address(), ("--keys", "keys")
    watching = observer.start("observer", "--bus", address, *keys, "--out", out, "--json")
    watching.line("listening", "stderr")
    pace = "--pace", "lockstep", "--deadline", "60s"
    serving = bus.start("bus", "--listen", address, *keys, *pace, "--epochs", epochs[-1], *options)
    serving.line("listening", "stderr")
    nodes = {}
    for (name, p), release in zip(CHAIN.items(), sensors, strict=True):
        rows = "".join(f"{epoch},{p}\n" for epoch in epochs)
        (release.folder / f"{name}.csv").write_text(f"epoch,p\n{rows}")
        nodes[name] = release.start("node", "--bus", address, *keys, "--name", name, "--input", f"{name}.csv")
    for part in (*nodes.values(), serving):
        assert part.wait() == 0, part.text("stderr")
    watching.wait()
    decisions = {name: list(map(json.loads, node.seen["stdout"])) for name, node in nodes.items()}
    return decisions, json.loads(watching.text())


def detections(decisions):
    return {name: [each["epoch"] for each in made if each["detected"]] for name, made in decisions.items()}


@pytest.mark.parametrize("servers", ["old", "new"])
@pytest.mark.parametrize("rule", ["exact", "horizon"])
def test_sensors_of_both_releases_share_either_bus_with_keys(old, new, servers, rule):
    server, other = (old, new) if servers == "old" else (new, old)
    server.hushnet("keys", "keys", *CHAIN)
    decisions, summary = play_chain(server, server, [other, server, other, other], [1, 2, 3], "--rule", rule)
    assert detections(decisions) == {"a": [1, 2, 3], "b": [1, 2, 3], "c": [1, 2, 3], "d": []}
    assert (summary["verdict"], summary["processes"]) == ("match", 4)
    assert not summary["dropped"]


def test_the_new_bus_resumes_from_the_old_ones_state_and_keys(old, new):
    old.hushnet("keys", "keys", *CHAIN)
    address = free_bus_address()
    bus = old.start("bus", "--listen", address, "--keys", "keys", "--state", "bus.json", "--period", "100ms")
    nodes = [old.start("node", "--bus", address, "--keys", "keys", "--name", name) for name in CHAIN]
    nodes[0].line('"epoch":2')
    bus.close()
    reached = max(json.loads(line)["epoch"] for line in nodes[0].seen["stdout"])
    resumed = new.start(
        "bus",
        "--listen",
        address,
        "--keys",
        "keys",
        "--state",
        "bus.json",
        "--period",
        "100ms",
    )
    first = int(re.search(r"resuming at epoch (\d+)", resumed.line("resuming", "stderr"))[1])
    assert first > reached
    # The old sensors never stopped, and go on with the new bus.
    for node, p in zip(nodes, CHAIN.values(), strict=True):
        node.write("epoch,p\n" + "".join(f"{epoch},{p}\n" for epoch in range(first, first + 600)))
    assert json.loads(nodes[2].line('"detected":true'))["epoch"] >= first


@pytest.mark.parametrize("option", [["--memory"], ["--quorum", 2]], ids=lambda words: words[0])
def test_an_old_sensor_is_refused_by_name_from_a_run_that_it_cannot_follow(old, new, option):
    address = free_bus_address()
    new.start("bus", "--listen", address, "--names", "attic,hall", *option).line("listening", "stderr")
    node = old.start("node", "--bus", address, "--name", "attic")
    assert node.wait() == 5
    (line,) = node.seen["stderr"]
    assert "attic" in line and option[0].removeprefix("--") in line
    assert not node.text()


@pytest.mark.parametrize(
    "words",
    [
        "run --sensors 9 --epochs 3 --pace lockstep",
        "simulate --fault loss=0.2 --fault crash=3,4@2 --fault restart=3@4 --fault restart-bus@6",
        "simulate --rule paper --preset 3 --cap 20",
    ],
)
def test_an_old_run_folder_is_judged_as_it_was_and_reported(old, new, tmp_path, words):
    then = old.summary(*words.split(), "--out", "run")
    before = {path: path.read_bytes() for path in (tmp_path / "run").rglob("*.*")}
    now = new.summary("audit", "run", "--csv", "costs")
    assert set(then.pop("warnings")) <= set(now["warnings"])
    assert holds(now, then)
    assert then["verdict"] in new.hushnet("report", "run")
    assert all(path.read_bytes() == content for path, content in before.items())


def outcome(summary):
    keys = ("epoch", "verdict", "detected", "centralized", "absent", "messages", "expected_messages")
    return [[epoch[key] for key in keys] for epoch in summary["epochs"]]


@pytest.mark.parametrize(
    "scenario",
    [
        *(
            f"deploy/scenarios/{name}.toml"
            for name in ("mixed-sensors", "paper-3.1", "paper-7.1", "paper-7.2")
        ),
        "deploy/examples/scenario.toml",
        "tests/stored/1/scenario.toml",
    ],
)
def test_an_old_scenario_gives_the_same_decisions(old, new, source, scenario):
    then, now = (release.summary("simulate", source / scenario) for release in (old, new))
    assert any(epoch["detected"] for epoch in then["epochs"])
    assert outcome(now) == outcome(then)
    # To within rounding: the order of summation is free.
    assert holds(now["score"], then["score"])
    assert holds(now["settings"], then["settings"])


def broken_calls(then, now):
    """How a call that fitted the arguments `then` could fail, or mean something else, with those of `now`."""
    known = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        new_place, new_kind, new_default = known.get(name, (None, None, None))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or ("POSITIONAL" in kind and new_place != place):
            yield f"{name} is gone, or has moved"
        elif default not in (None, new_default):
            yield f"the default of {name} was {default}, and is {new_default}"
    for name, kind, default in now:
        if default is None and not kind.startswith("VAR") and name not in [each[0] for each in then]:
            yield f"{name} is new, and required"


def test_the_comparison_of_arguments_sees_each_kind_of_break():
    a, b, c = (
        ["a", "POSITIONAL_OR_KEYWORD", None],
        ["b", "POSITIONAL_OR_KEYWORD", "1"],
        ["c", "KEYWORD_ONLY", "2"],
    )
    assert not list(broken_calls([a, b], [a, b, c]))
    for now in ([a], [b, a], [a, [*b[:2], "3"]], [a, ["b", "KEYWORD_ONLY", "1"]], [a, b, [*c[:2], None]]):
        assert list(broken_calls([a, b], now))


def test_every_offered_name_and_flag_is_there_with_its_arguments(old, new):
    script = ROOT / "tests/offered.py"
    then = json.loads(old.python(script, given=json.dumps(dict.fromkeys(PROMISED))))
    now = json.loads(new.python(script, given=json.dumps(then["names"])))["offered"]
    assert {"nodes.api.join", "nodes.calibration.Calibrator.p_value", "hushnet run --gamma"} <= set(
        then["offered"]
    )
    breaks = [
        f"{name}: {why}"
        for name, was in then["offered"].items()
        for why in (broken_calls(was, now[name]) if name in now else ["gone"])
    ]
    assert not breaks, "\n".join(breaks)


def test_every_compose_variable_is_still_read(source):
    for name in ("docker-compose.yml", "deploy/stack.yml"):
        then, now = (set(re.findall(r"\$\{(\w+)", (root / name).read_text())) for root in (source, ROOT))
        assert "SENSORS" in then and then <= now


IMPORT_EACH = """
import importlib, sys, warnings
for name in sys.argv[1:]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        importlib.import_module(name)
    if any(w.category is DeprecationWarning and str(w.message).startswith(name + " ") for w in caught):
        print(name)
"""


def test_every_old_module_imports_and_warns_if_it_has_moved(new, installed):
    files = [path.relative_to(installed).with_suffix("") for path in installed.rglob("*.py")]
    # Importing these two would run them.
    files = [path for path in files if path.name not in ("__main__", "own_driver")]
    paths = sorted(path.parent if path.name == "__init__" else path for path in files)
    moved = [p for p in paths if not any((ROOT / each).exists() for each in (f"{p}.py", p / "__init__.py"))]
    assert 0 < len(moved) < len(paths)
    warned = new.python("-c", IMPORT_EACH, *(".".join(path.parts) for path in paths))
    assert warned.split() == [".".join(path.parts) for path in moved]
