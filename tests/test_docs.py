"""The manual's examples work and print what it shows, and all that it refers to exists."""

import re
import shlex
import tomllib
from functools import cache

import click
import numpy as np
import pytest

from deploy.cli import hushnet as commands
from deploy.launch.planning import make_plan
from tests.processes import hushnet
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CHANGELOG = ROOT / "CHANGELOG.md"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
# These need a peer, or run until they are stopped, so they are only parsed.
_LIVE = re.compile(r"^(bus|node|observer|notify)\b|://")
# Of Compose, and of the benchmarks.
_OTHER_PROGRAMS_FLAGS = {"--build", "--size"}


def blocks(page, *languages):
    return [block for block in _BLOCK.findall(page.read_text("utf-8")) if block[0] in languages]


def prose(page):
    return _BLOCK.sub("", page.read_text("utf-8"))


def code_spans(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


def calls(script):
    """The arguments of each `hushnet` in a script or a unit file, and the exit code in its comment."""
    for line in script.replace("\\\n", " ").splitlines():
        if call := re.search(r"(?:^|\| |/bin/)hushnet (.*?)(?:# exits (\d))?$", line):
            yield shlex.split(call[1], comments=True), int(call[2] or 0)


def parse(name, *arguments):
    command = commands.get_command(click.Context(commands), name)
    assert command, f"there is no command {name}"
    command.make_context(name, list(arguments))


def write_readings(path, epochs, seed):
    rows = np.random.default_rng(seed).normal(size=(epochs, 9, 2))
    lines = (
        f"{epoch},s{sensor},{a:.3f},{b:.3f}\n"
        for epoch, row in enumerate(rows)
        for sensor, (a, b) in enumerate(row)
    )
    path.write_text("epoch,sensor,temperature,humidity\n" + "".join(lines))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder of a reader who has the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    ((_, makes_history),) = blocks(ROOT / "docs/sensors.md", "python")
    exec(makes_history, {})
    own_code = (text for _, text in blocks(ROOT / "docs/own-code.md", "python"))
    (tmp_path / "mine.py").write_text("".join(own_code))
    sizes = {"night-1": 300, "night-2": 300, "night-3": 300, "readings": 160, "today": 10}
    for seed, (name, epochs) in enumerate(sizes.items()):
        write_readings(tmp_path / f"{name}.csv", epochs, seed)
    places = "".join(f"s{sensor},{sensor % 3 * 4},{sensor // 3 * 4}\n" for sensor in range(9))
    (tmp_path / "positions.csv").write_text("sensor,x,y\n" + places)
    (tmp_path / "p.csv").write_text("sensor,p\nhall,0.0004\nattic,0.31\n")
    return tmp_path


def play(script):
    """What its commands print. Studies get few runs, and sweeps and large fields few epochs."""
    printed = ""
    for arguments, code in calls(script):
        if _LIVE.search(" ".join(arguments)):
            continue
        shorter = {"paper": ["--runs", 20], "sweep": ["--runs", 1, "--epochs", 2]}.get(arguments[0], [])
        if arguments[:2] == ["simulate", "cancel"]:
            shorter = ["--epochs", 1]
        done = hushnet(*arguments, *shorter)
        assert done.returncode == code, (arguments, done.stdout, done.stderr)
        printed += done.stdout
    return printed


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.stem)
def test_the_commands_run_and_print_what_is_shown(page, folder):
    printed = []
    for language, text in blocks(page, "sh", "text"):
        if language == "sh":
            printed = [line.split() for line in play(text).splitlines()]
        else:
            shown = [line.split() for line in text.splitlines() if line != "…"]
            assert [line for line in printed if line in shown][: len(shown)] == shown


@each_page
def test_every_command_line_parses(page):
    for _, script in blocks(page, "sh", "ini"):
        for arguments, _ in calls(script):
            parse(*arguments)
        for options in re.findall(r'\bOPTIONS="(.*?)"', script):
            parse("run", *shlex.split(options))


@each_page
def test_the_commands_and_flags_in_the_prose_exist(page):
    context = click.Context(commands)
    flags = {
        name: {
            flag
            for option in commands.get_command(context, name).get_params(context)
            for flag in option.opts + option.secondary_opts
        }
        for name in commands.list_commands(context)
    }
    every_flag = _OTHER_PROGRAMS_FLAGS.union(*flags.values())
    for span in code_spans(page):
        used = set(re.findall(r"--[a-z][a-z-]*", span))
        if re.match(r"hushnet [a-z]", span):
            assert used <= flags[span.split()[1]], span
        elif span.startswith("--"):
            assert used <= every_flag, span


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_the_python_runs(page, folder):
    exec("".join(text for _, text in blocks(page, "python")), {})


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.stem)
def test_the_scenarios_are_valid(page, folder):
    (folder / "logger.txt").write_text(
        "Export\nZeit;Raum;T;kWh;rssi\n;;°C;kWh;dBm\n2026-03-01 12:00;hall;21,5;7;-60\n", "utf-8"
    )
    for _, text in blocks(page, "toml"):
        (folder / "example.toml").write_text(text, "utf-8")
        assert make_plan("example.toml").workload.roster


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@cache
def links(page):
    targets = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in targets]


@pytest.mark.parametrize("page", [*PAGES, CHANGELOG], ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.exists() and (not anchor or anchor in anchors(path)), (path, anchor)


@each_page
def test_the_paths_in_the_prose_exist(page):
    for span in code_spans(page):
        if re.fullmatch(r"(nodes|coordinator|deploy|tests)/[\w./-]*", span):
            assert (ROOT / span).exists(), span


def test_every_page_and_picture_is_linked():
    assert set(PAGES[1:]) <= {path for path, _ in links(PAGES[0])}
    assert set((ROOT / "docs").iterdir()) <= {path for page in PAGES for path, _ in links(page)}


def test_the_pages_that_the_source_names_exist():
    files = [ROOT / "docker-compose.yml"] + [
        path
        for package in ("nodes", "coordinator", "deploy", "tests")
        for path in (ROOT / package).rglob("*")
        if path.suffix in (".py", ".yml", ".toml", ".html", ".js", ".sh")
    ]
    named = {
        (name, path) for path in files for name in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8"))
    }
    assert named and not [each for each in named if not (ROOT / each[0]).exists()]


def test_the_manual_names_this_release():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"| {version} |" in prose(ROOT / "docs/development.md")
    assert f"## {version}\n" in prose(CHANGELOG)
