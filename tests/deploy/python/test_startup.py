"""What happens before any of hushnet's work: the import, and the places where it cannot work."""

import os
import subprocess
import sys
import tomllib

import pytest

from tests.support import ROOT

# What pip writes for the entry point.
_MODULE, _FUNCTION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"][
    "hushnet"
].split(":")
_SCRIPT = f"import sys\nfrom {_MODULE} import {_FUNCTION}\nsys.exit({_FUNCTION}())\n"


def python(*words, cwd, **variables):
    return subprocess.run(
        [sys.executable, *map(str, words)],
        cwd=cwd,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )


def first_on_the_path(folder):
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))


@pytest.fixture
def command(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/hushnet").write_text(_SCRIPT)
    return tmp_path / "bin/hushnet"


def test_the_import_is_light_and_so_is_a_sensor(tmp_path):
    code = "import sys, hushnet; print(*sys.modules); hushnet.join; print(*sys.modules)"
    at_first, as_sensor = (set(line.split()) for line in python("-c", code, cwd=tmp_path).stdout.splitlines())
    assert "zmq" in as_sensor - at_first
    assert not as_sensor & {"numpy", "scipy", "pandas", "rich", "click", "matplotlib", "paho"}


def test_python_m_is_the_command(tmp_path, command):
    import hushnet

    for words in (["-m", "hushnet"], [command]):
        done = python(*words, "--version", cwd=tmp_path)
        assert done.returncode == 0 and hushnet.__version__ in done.stdout
    assert python("-m", "hushnet", "nonsense", cwd=tmp_path).returncode == 2


@pytest.mark.parametrize("file", ["nodes.py", "coordinator/__init__.py", "deploy.py"])
def test_a_users_own_module_of_one_of_our_names_is_named_in_one_line(tmp_path, command, file):
    (own := tmp_path / file).parent.mkdir(exist_ok=True)
    own.write_text("raise SystemExit('this must never run')")
    line = f"{own} hides hushnet's own package"
    for done in (
        python("-m", "hushnet", "run", cwd=tmp_path),
        python(command, "run", cwd=tmp_path, PYTHONPATH=first_on_the_path(tmp_path)),
    ):
        assert (done.returncode, done.stderr.count("\n")) == (5, 1)
        assert done.stderr.startswith(f"hushnet: {line}")
    caught = python("-c", "try: import hushnet\nexcept ImportError as error: print(error)", cwd=tmp_path)
    assert caught.stdout.startswith(line)


def test_a_module_that_was_imported_first_is_named_too(tmp_path):
    (tmp_path / "nodes.py").touch()
    assert f"{tmp_path / 'nodes.py'} hides" in python("-c", "import nodes, hushnet", cwd=tmp_path).stderr


def test_a_folder_that_is_no_package_hides_nothing(tmp_path):
    (tmp_path / "deploy").mkdir()
    (tmp_path / "deploy/playbook.py").touch()
    assert python("-m", "hushnet", "--version", cwd=tmp_path).returncode == 0


def test_windows_gets_one_line(tmp_path, command):
    (tmp_path / "sitecustomize.py").write_text("import pathlib, runpy, sys\nsys.platform = 'win32'\n")
    for words in (["-m", "hushnet"], [command]):
        done = python(*words, "run", cwd=tmp_path, PYTHONPATH=first_on_the_path(tmp_path))
        assert (done.returncode, done.stderr.count("\n")) == (5, 1)
        assert done.stderr.startswith("hushnet: Windows is not supported")
