import pytest

from coordinator.report import write_report
from tests.browser import browser, visit  # noqa: F401


@pytest.fixture
def show(visit):  # noqa: F811
    """Writes a run's report, and opens it offline."""
    return lambda folder, **options: visit(write_report(folder)[0].as_uri(), offline=True, **options)
