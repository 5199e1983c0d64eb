"""Which tests need the machine to themselves, and what each test costs."""

import gc
import os
import signal
from contextlib import closing

import pytest
from hypothesis import settings

from tests.inbox import Inbox
from tests.processes import WARM

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Under nohup, commands would inherit an ignored SIGHUP. A handler protects the tests, and is not inherited.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

# The workers fill the cores already, and the threads of NumPy's BLAS would spin beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# These run networks for minutes.
_LONG = (
    "tests/benchmarks/test_running.py::test_the_benchmarks_run_on_a_small_network",
    "tests/deploy/live/test_chaos.py::test_the_network_outlives",
)
# Nearly every test in these starts networks of processes, or plays many runs.
_SLOW = (
    "tests/deploy/experiments/test_sweep.py",
    "tests/deploy/test_live.py",
    "tests/deploy/test_paper.py",
    "tests/deploy/test_run.py",
    "tests/deploy/test_run_faults.py",
    "tests/deploy/test_watch.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(_LONG):
            item.add_marker("long")
        if item.nodeid.startswith(_SLOW) or "browser" in item.fixturenames:
            item.add_marker("slow")
    # The image may take minutes to build, so that begins at once.
    items.sort(key=lambda item: not item.get_closest_marker("docker"))


@pytest.fixture
def inbox():
    with closing(Inbox()) as inbox:
        yield inbox


@pytest.fixture(autouse=True, scope="session")
def _warm_commands():
    WARM.note_environment()
    with closing(WARM):
        yield


def _processor_s():
    return sum(os.times()[:4]) + WARM.processor_s


@pytest.fixture(autouse=True)
def _processor_time(request):
    """For --junitxml. Unlike a test's duration, this can be trusted on a busy machine."""
    before = _processor_s()
    yield
    request.node.user_properties.append(("processor_s", round(_processor_s() - before, 2)))


@pytest.fixture(autouse=True)
def _collector_on():
    """`hushnet simulate` turns it off for the rest of its process, and some tests call that in this one."""
    yield
    gc.enable()
