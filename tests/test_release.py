"""Each release, taken from this repository's history, beside today's code.

`-k still` selects the quick part: the modules, names, arguments, flags and variables.
"""

import json
import os
import random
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

FIRST, SECOND = RELEASES = "051e719", "026f720"
TOPS = "nodes", "coordinator", "deploy"
MODULES = """
    nodes.api nodes.calibration nodes.rules nodes.rungs nodes.settings nodes.wire nodes.statistics.transforms
    nodes.statistics.distributions coordinator.audit coordinator.centralized coordinator.field
    coordinator.record coordinator.report coordinator.simulation coordinator.plan coordinator.workload
    coordinator.bus.config deploy.cli deploy.inputs deploy.scenario
""".split()  # noqa: SIM905
SEAMS = {
    "coordinator.audit.rules": ["RULES"],
    "coordinator.audit.summary": ["PARTS"],
    "coordinator.bus.broadcast": ["Broadcast"],
    "coordinator.bus.medium": ["DOWNLINKS"],
    "coordinator.summary_part": ["SummaryPart"],
    "nodes.listeners": ["LISTENERS", "Listener"],
    "nodes.live.endpoints": ["FEEDS", "SINKS"],
    "nodes.scores": ["SCORES"],
    "nodes.speaking": ["RULES", "SpeakingRule"],
    "nodes.speaking.rule": ["SpeakingRule", "MonotoneRule"],
}
# By module, the names that stay. None stands for all its public ones.
PROMISED = {FIRST: dict.fromkeys(MODULES), SECOND: dict.fromkeys([*MODULES, "hushnet"]) | SEAMS}
# At γ = 0.1, BH finds a, b and c; and each of them only along with those before it.
CHAIN = {"a": 0.02, "b": 0.045, "c": 0.07, "d": 0.9}


class Release:
    """One hushnet, as commands in a folder. Both use the libraries of the tests' environment."""

    def __init__(self, folder, stack, source=ROOT):
        self.folder, self._stack = folder, stack
        path = f"{source}{os.pathsep}{source / 'deploy/python'}"
        self._options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": path}}
        # The first release has no `python -m hushnet`.
        self._command = ["-c", "from deploy.cli import main; main()"] if source != ROOT else ["-m", "hushnet"]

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
def sources(tmp_path_factory):
    folders = {release: tmp_path_factory.mktemp(release) for release in RELEASES}
    for release, folder in folders.items():
        command = ["git", "archive", release]
        archive = shutil.which("git") and subprocess.run(command, cwd=ROOT, capture_output=True)
        if not archive or archive.returncode:
            pytest.skip(
                f"{release} is not in this copy's history; in a shallow clone, `git fetch --unshallow`"
            )
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    return folders


@pytest.fixture(params=RELEASES)
def release(request):
    """A test of some releases only overrides this with a parameter of its own."""
    return request.param


@pytest.fixture
def source(sources, release):
    return sources[release]


@pytest.fixture
def old(source, tmp_path):
    with ExitStack() as stack:
        yield Release(tmp_path, stack, source)


@pytest.fixture
def new(tmp_path):
    with ExitStack() as stack:
        yield Release(tmp_path, stack)


def test_each_side_runs_its_own_code(old, new, release, source):
    packages = TOPS if release == FIRST else (*TOPS, "hushnet")
    code = "import sys; print(*(__import__(name).__path__[0] for name in sys.argv[1:]))"
    for side, root in ((old, source), (new, ROOT)):
        paths = side.python("-c", code, *packages).split()
        assert len(paths) == len(packages) and all(path.startswith(f"{root}/") for path in paths)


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
@pytest.mark.parametrize(
    ("release", "options"),
    [
        (FIRST, "--rule exact"),
        (FIRST, "--rule horizon"),
        (SECOND, "--rule exact --quorum 2"),
    ],
)
def test_old_and_new_sensors_share_either_bus_with_keys(old, new, servers, options):
    server, other = (old, new) if servers == "old" else (new, old)
    server.hushnet("keys", "keys", *CHAIN)
    decisions, summary = play_chain(
        server, server, [other, server, other, other], [1, 2, 3], *options.split()
    )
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


def test_a_sensor_goes_on_from_an_old_ones_state_as_that_one_would(sources, tmp_path):
    noise = random.Random(1)

    def play(side, state, epochs, shift):
        address = free_bus_address()
        pace = "--pace", "lockstep", "--deadline", "60s", "--epochs", len(epochs)
        bus = side.start("bus", "--listen", address, "--names", "a", "--memory", "--no-reports", *pace)
        bus.line("listening", "stderr")
        rows = "".join(f"{epoch},{x + shift},{y}\n" for epoch, (x, y) in enumerate(epochs, 1))
        (tmp_path / "a.csv").write_text(f"epoch,temperature,humidity\n{rows}")
        words = "--name", "a", "--input", "a.csv", "--calibrate", 60, "--state", state
        decisions = side.hushnet("node", "--bus", address, *words).splitlines()
        return [(each["p"], each["detected"]) for each in map(json.loads, decisions)]

    quiet = [(round(noise.gauss(21, 0.2), 2), round(noise.gauss(40, 1), 2)) for _ in range(80)]
    with ExitStack() as stack:
        old, new = Release(tmp_path, stack, sources[SECOND]), Release(tmp_path, stack)
        play(old, "old.json", quiet[:70], 0)
        shutil.copy(tmp_path / "old.json", tmp_path / "new.json")
        then, now = play(old, "old.json", quiet[70:], 3), play(new, "new.json", quiet[70:], 3)
    assert any(detected for _, detected in then)
    assert holds(list(map(list, now)), list(map(list, then)))


@pytest.mark.parametrize("release", [FIRST])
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
    ("release", "words"),
    [
        (FIRST, "run --sensors 9 --epochs 3 --pace lockstep"),
        (FIRST, "simulate --fault loss=0.2 --fault crash=3,4@2 --fault restart=3@4 --fault restart-bus@6"),
        (FIRST, "simulate --rule paper --preset 3 --cap 20"),
        (SECOND, "run --sensors 9 --epochs 3 --pace lockstep --quorum 2"),
        (SECOND, "simulate --memory --quorum 2 --fault loss=0.2 --fault crash=3,4@2 --fault restart-bus@6"),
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
    ("release", "scenario"),
    [
        *(
            (FIRST, f"deploy/scenarios/{name}.toml")
            for name in ("mixed-sensors", "paper-3.1", "paper-7.1", "paper-7.2")
        ),
        (FIRST, "deploy/examples/scenario.toml"),
        (FIRST, "tests/stored/1/scenario.toml"),
        (SECOND, "deploy/examples/scenario.toml"),
        (SECOND, "tests/stored/2/cancel/scenario.toml"),
        (SECOND, "tests/stored/2/speakers/scenario.toml"),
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


def test_every_offered_name_and_flag_is_still_there_with_its_arguments(old, new, release):
    script = ROOT / "tests/offered.py"
    then = json.loads(old.python(script, given=json.dumps(PROMISED[release])))
    now = json.loads(new.python(script, given=json.dumps(then["names"])))["offered"]
    samples = {"nodes.api.join", "nodes.calibration.Calibrator.p_value", "hushnet run --gamma VALUE"}
    if release != FIRST:
        samples |= {"hushnet.Options['quorum']", "hushnet.Result.verdict", "nodes.speaking.RULES['exact']"}
        samples |= {f"{module}.{name}" for module, names in SEAMS.items() for name in names}
    assert samples <= set(then["offered"])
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


def modules_in(root):
    """As they are installed."""
    files = [path.relative_to(root) for top in TOPS for path in (root / top).rglob("*.py")]
    # Importing these two would run them.
    paths = [path.with_suffix("") for path in files if path.stem not in ("__main__", "own_driver")]
    names = (".".join(path.parts).removesuffix(".__init__") for path in paths)
    return {name.removeprefix("deploy.python.") for name in names}


def test_every_old_module_still_imports_and_warns_if_it_has_moved(new, source):
    then = modules_in(source)
    assert {"nodes", "nodes.wire"} <= then
    warned = new.python("-c", IMPORT_EACH, *sorted(then))
    assert set(warned.split()) == then - modules_in(ROOT)
