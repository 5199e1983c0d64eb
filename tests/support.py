"""What tests in every folder share."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
IN_CI = os.environ.get("CI") == "true"


def unavailable(reason):
    """Skip for want of something outside the project; in CI, fail."""
    (pytest.fail if IN_CI else pytest.skip)(reason)


def newest_python():
    """The path of a Python that has this checkout installed."""
    if not (path := ROOT / "dist/python/bin/python").exists():
        unavailable("the newest Python is not in dist/python; .ci/run installs it")
    return path


def real_data(name):
    path = Path(os.environ.get("HUSHNET_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        unavailable(f"the real data set {name} is absent; set HUSHNET_DATA to its folder")
    return path
