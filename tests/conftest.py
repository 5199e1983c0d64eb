"""Which tests need the machine to themselves, and what each test costs."""

import gc
import os
import signal
from contextlib import closing

import pytest
from hypothesis import settings

from tests.inbox import Inbox

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Under nohup, commands would inherit an ignored SIGHUP. A handler protects the tests, and is not inherited.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

# A test in tests/deploy/ is taken to run real processes by the clock, unless it is in one of these.
_UNTIMED = (
    "tests/deploy/live/test_directory.py",
    "tests/deploy/experiments/studies/",
    "tests/deploy/experiments/test_sweep.py",
    "tests/deploy/inputs/",
    "tests/deploy/python/",
    "tests/deploy/test_alarms_in_a_room.py",
    "tests/deploy/test_help.py",
    "tests/deploy/test_install.py",
    "tests/deploy/test_launcher.py",
    "tests/deploy/test_paper.py",
    "tests/deploy/tune/",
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
        if item.nodeid.startswith("tests/deploy/") and not item.nodeid.startswith(_UNTIMED):
            item.add_marker("timed")
        if item.nodeid.startswith(_SLOW) or "browser" in item.fixturenames:
            item.add_marker("slow")


@pytest.fixture
def inbox():
    with closing(Inbox()) as inbox:
        yield inbox


@pytest.fixture(autouse=True)
def _processor_time(request):
    """For --junitxml. Unlike a test's duration, this can be trusted on a busy machine."""
    before = sum(os.times()[:4])
    yield
    request.node.user_properties.append(("processor_s", round(sum(os.times()[:4]) - before, 2)))


@pytest.fixture(autouse=True)
def _collector_on():
    """`hushnet simulate` turns it off for the rest of its process, and some tests call that in this one."""
    yield
    gc.enable()
